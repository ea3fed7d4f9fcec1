"""A test's own null distribution as a table: built once, saved, and looked up."""
