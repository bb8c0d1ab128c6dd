"""Finding a feasible start, or a proof that there is none."""
