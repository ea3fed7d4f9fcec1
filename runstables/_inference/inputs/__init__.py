"""Step 0: the arguments of a test, checked and put into one form."""
