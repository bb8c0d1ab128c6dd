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

    @property
    def is_symmetric(self) -> bool:
        """Whether it looks like a covariance rather than observations."""
        rows, columns = self.values.shape
        return rows == columns > 1 and np.allclose(self.values, self.values.T, rtol=1e-5, atol=0)
