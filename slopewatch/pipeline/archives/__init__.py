"""The parts of `replay`: indexing, stretches for the workers, judges and downloads."""
