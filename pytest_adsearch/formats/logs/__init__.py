"""Recorded drives, from tables and from logs of channels, as traces."""
