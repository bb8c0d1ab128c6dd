"""Choosing λ: a grid, a path of certified fits along it, and three ways to score them."""
