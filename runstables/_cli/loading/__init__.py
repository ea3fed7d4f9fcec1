"""From the user's files to the arrays of a test, with an account of every row left out."""
