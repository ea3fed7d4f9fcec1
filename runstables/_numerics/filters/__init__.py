"""The Savitzky-Golay filter, and the runs of the noise that it leaves."""
