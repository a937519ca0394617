"""The detectors' scoreboard. `__main__` says how to run it."""
