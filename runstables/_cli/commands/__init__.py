"""One module for each command, named after it. Each is imported only when it is run."""
