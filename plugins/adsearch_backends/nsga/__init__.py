"""NSGA-II, and its two variants that learn: from decision trees, and from surrogate models."""
