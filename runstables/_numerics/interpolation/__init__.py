"""Monotone splines, and their inversion."""
