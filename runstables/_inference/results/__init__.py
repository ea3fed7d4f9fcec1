"""Step 4: from p-values to a result, and all that a result can show."""
