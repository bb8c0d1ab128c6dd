"""Convex functions f, each known to the solver through its dual set."""
