"""Controllers to test, and adapters for outside ones."""
