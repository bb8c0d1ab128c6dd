"""Values that the tasks share."""

from typing import ClassVar, Literal

import numpy as np
import scipy.sparse
from pydantic import Field

from dspg.model.layout import Layout
from dspg.model.maps import SparseMap
from dspg.model.term import Term
from dspg.penalties.box import Box
from dspg.regularizers.base import Effect, EntrywiseRegularizer


class Fused(EntrywiseRegularizer):
    """λ Σ_E Σ_{task pairs k<l} |X^k_ij − X^l_ij|"""

    type: Literal["fused"]
    pairs: Literal["consecutive", "all"] = Field(default="consecutive", description="Which tasks are compared.")

    couples_tasks: ClassVar[bool] = True

    @property
    def effect(self) -> Effect:
        return "ties"

    def term(self, layout: Layout) -> Term:
        counts = layout.counts(self.entries, keep_zeros=True)[layout.blocks[0].entries]
        entries = np.flatnonzero(counts != 0)
        earlier, later = np.triu_indices(layout.tasks, 1) if self.pairs == "all" else _neighbours(layout.tasks)
        positions = layout.in_every_task(entries)
        columns = np.stack([positions[earlier], positions[later]], axis=-1).ravel()
        rows = len(columns) // 2
        differences = scipy.sparse.csr_array(
            (np.tile([1.0, -1.0], rows), columns, 2 * np.arange(rows + 1)), shape=(rows, layout.length)
        )
        return Term(SparseMap(differences), Box(np.tile(self.strength * counts[entries], len(earlier))))

    def dual_size(self, size: int, tasks: int) -> int:
        pairs = tasks * (tasks - 1) // 2 if self.pairs == "all" else tasks - 1
        return super().dual_size(size, 2 * pairs)


def _neighbours(tasks: int) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(tasks - 1), np.arange(1, tasks)
