"""Norms over listed entries."""

from typing import Literal, Self

import numpy as np
from pydantic import Field

from dspg.fields.base import Exponent
from dspg.fields.entries import PairGroups
from dspg.fields.variables import Variables
from dspg.model.layout import Layout
from dspg.model.maps import Selection
from dspg.model.term import Term, norm_term
from dspg.numerics.arrays import Mask
from dspg.regularizers.base import BaseRegularizer


class Group(BaseRegularizer):
    """λ Σ_g ‖(X_ij)_g‖_p, over the entries as listed."""

    type: Literal["group"]
    p: Exponent
    groups: PairGroups = Field(description="Lists of [i, j]. They may overlap.")

    def term(self, layout: Layout) -> Term:
        index = layout.position(self.groups.items[:, 0], self.groups.items[:, 1]).ravel()
        lengths = np.tile(np.diff(self.groups.offsets), layout.tasks)
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        return norm_term(Selection(index, may_repeat=True), self.p, offsets, np.full(len(lengths), self.strength))

    def resolved(self, variables: Variables) -> Self:
        return self.model_copy(update={"groups": variables.resolve_ragged(self.groups, "groups")})

    def covers_diagonal(self, variables: Variables) -> Mask:
        return variables.on_diagonal(self.groups.items)

    def dual_size(self, size: int, tasks: int) -> int:
        return tasks * len(self.groups.items)
