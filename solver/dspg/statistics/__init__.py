"""From samples to the matrix C."""
