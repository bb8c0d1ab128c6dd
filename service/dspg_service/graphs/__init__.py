"""A completed job's graph, in pieces for a screen."""
