"""From a grid of cells to columns: what is header, what is data, and what stands around them."""
