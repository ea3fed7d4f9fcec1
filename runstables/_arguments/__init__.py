"""The arguments of the public functions: converted without loss, and checked."""
