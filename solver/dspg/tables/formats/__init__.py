"""A reader for each format. Text and sheets give a grid of cells; the others give columns or a matrix."""
