"""The fit of a line of known shape: its amplitude, its significance and its upper limit."""
