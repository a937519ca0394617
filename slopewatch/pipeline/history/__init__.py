"""Going over a station's stored windows again: to rebuild, to backfill, or to try settings."""
