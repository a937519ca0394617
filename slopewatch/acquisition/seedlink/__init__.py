"""Receive packets from a SeedLink 3 or 4 server."""
