"""A monitor for endless streams: one sample at a time, and the same for arrays."""
