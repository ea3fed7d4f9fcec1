"""The tests on data."""
