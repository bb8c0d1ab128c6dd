"""The solver against the printed algorithm, other graphical lassos and CVXPY."""
