"""One-file versions of the exact distribution, for targets with no NumPy."""
