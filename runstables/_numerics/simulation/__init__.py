"""Simulated Gaussian experiments, and what their counts say."""
