"""Pages of edges, and windows of the heatmap."""

from pydantic import BaseModel, Field

from dspg.hosting import Edge


class EdgePage(BaseModel):
    total: int = Field(description="How many edges match, on all pages.")
    edges: list[Edge]


class Heatmap(BaseModel):
    row: int = Field(description="Where the window starts, after being moved to fit inside the matrix.")
    column: int
    step: int = Field(description="How many variables share a cell, along each side.")
    rows: list[int] = Field(description="The variable of each of the window's rows, by index.")
    columns: list[int]
    entries: list[list[int | float]] = Field(
        description="For each cell with an edge, its strongest: [place in `rows`, place in `columns`, value]."
    )
    largest: float = Field(description="The size of the strongest edge of the whole task, for a colour scale.")
