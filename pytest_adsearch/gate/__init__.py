"""Known patterns, baselines, and each test's verdict."""
