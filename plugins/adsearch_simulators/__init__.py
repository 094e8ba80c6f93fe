"""The simulators that ship with pytest-adsearch."""
