"""The answer, and the ways to look at it."""
