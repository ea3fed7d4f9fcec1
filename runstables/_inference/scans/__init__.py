"""The scan for a line of known shape. It starts from the results of tests, and asks their fits."""
