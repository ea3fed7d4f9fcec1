"""Peaks with no background, on plain arrays. docs/method.md has the argument."""
