"""Worlds, controllers and driving signals, the same for every simulator."""
