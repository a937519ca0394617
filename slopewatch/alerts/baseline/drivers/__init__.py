"""What moves a healthy slope. Each driver supplies named terms for the baseline."""
