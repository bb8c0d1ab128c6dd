"""A completed job's result."""
