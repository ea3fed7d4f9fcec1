"""The backgrounds that a test can fit. Each builds its own fit, which all else asks."""
