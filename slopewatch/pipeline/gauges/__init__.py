"""Slow series beside the ground motion: temperature, rain and further drivers."""
