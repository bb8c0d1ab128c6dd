"""Array types, compilation, LAPACK and threads: what every other folder computes with."""
