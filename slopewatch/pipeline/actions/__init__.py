"""What people do to a station: their commands, maintenance periods, and a new name."""
