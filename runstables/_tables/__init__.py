"""The tables: their file format, where they are found, and interpolation in them."""
