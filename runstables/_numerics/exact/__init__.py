"""The exact distribution of T for independent Gaussian points."""
