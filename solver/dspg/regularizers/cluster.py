"""Hidden clusters among the entries."""

from typing import Literal

import numpy as np

from dspg.model.layout import Layout
from dspg.model.maps import Selection
from dspg.model.term import Term
from dspg.penalties.pairwise import PairwiseDistances
from dspg.regularizers.base import BaseRegularizer, Effect


class Cluster(BaseRegularizer):
    """λ Σ |x_a − x_b|, over the unordered pairs of entries above the diagonal."""

    type: Literal["cluster"]

    @property
    def effect(self) -> Effect:
        return "ties"

    def term(self, layout: Layout) -> Term:
        # A known zero still pulls the other entries towards it.
        index = np.flatnonzero(layout.counts("upper", keep_zeros=True))
        if layout.size < 3:
            index = index[:0]  # no pair of entries
        penalty = PairwiseDistances(self.strength, layout.tasks, len(index) // layout.tasks)
        return Term(Selection(index.astype(np.uint32)), penalty)

    def dual_size(self, size: int, tasks: int) -> int:
        return 2 * super().dual_size(size, tasks)  # sorting needs room of its own
