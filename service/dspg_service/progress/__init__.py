"""A job's iterations."""
