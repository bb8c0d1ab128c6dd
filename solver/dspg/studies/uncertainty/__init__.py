"""How sure an estimate is: the bootstrap, case dropping, the comparison of two groups, and tests of edges."""
