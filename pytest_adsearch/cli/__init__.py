"""The adsearch command."""
