"""The scenarios and requirements of the shipped suites."""
