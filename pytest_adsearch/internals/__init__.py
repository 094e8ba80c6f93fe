"""Every use of another package's private parts, and every difference between its versions.

Nothing here is imported until a test has the marker, so a change inside pytest cannot break other suites.
"""
