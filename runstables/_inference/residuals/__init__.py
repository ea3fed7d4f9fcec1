"""Step 1: from observations to residuals, under a model of the background and the noise."""
