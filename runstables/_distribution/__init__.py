"""The null distribution of T."""
