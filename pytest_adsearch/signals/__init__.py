"""Traces, and the temporal logic that judges them."""
