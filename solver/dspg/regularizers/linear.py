"""The norm of any linear map."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from dspg.fields.base import Exponent
from dspg.fields.entries import TermRows
from dspg.fields.variables import Variables
from dspg.model.layout import Layout
from dspg.model.maps import SparseMap
from dspg.model.term import Term, norm_term
from dspg.numerics.arrays import Mask
from dspg.regularizers.base import BaseRegularizer, Effect


class Linear(BaseRegularizer):
    """λ ‖q‖_p, with q_r = Σ c X_ij over row r."""

    type: Literal["linear"]
    p: Exponent
    rows: TermRows = Field(description="Lists of [i, j, c].")

    needs_grid: ClassVar[bool] = True

    @property
    def effect(self) -> Effect:
        return "shrinks"

    def term(self, layout: Layout) -> Term:
        offsets = np.arange(layout.tasks + 1) * len(self.rows)
        return norm_term(SparseMap.of_rows(self.rows, layout), self.p, offsets, np.full(layout.tasks, self.strength))

    def resolved(self, variables: Variables) -> Self:
        return self.model_copy(update={"rows": variables.resolve_ragged(self.rows, "rows")})

    def covers_diagonal(self, variables: Variables) -> Mask:
        return variables.on_diagonal(self.rows.items)

    def dual_size(self, size: int, tasks: int) -> int:
        return tasks * len(self.rows.items)
