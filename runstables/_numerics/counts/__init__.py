"""Runs in histograms of counts."""
