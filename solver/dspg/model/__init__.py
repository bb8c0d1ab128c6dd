"""The problem as the solver sees it: packed vectors, linear maps and penalties."""
