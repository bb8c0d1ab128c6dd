from dataclasses import dataclass, field

import numpy as np

from dspg.notice import Notice


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers by row and variable, with the columns that are not variables set aside as text.

    It serves wherever a request takes a matrix.
    """

    values: np.ndarray
    """float64, rows by variables; NaN is a missing value."""
    variables: list[str] | None = None
    labels: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
