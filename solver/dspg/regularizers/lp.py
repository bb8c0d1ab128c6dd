"""One norm over all entries."""

from typing import Literal

import numpy as np

from dspg.fields.base import Exponent
from dspg.model.layout import Layout
from dspg.model.term import Term, entry_norm_term
from dspg.regularizers.base import Effect, EntrywiseRegularizer


class Lp(EntrywiseRegularizer):
    """λ ‖(X_ij)_E‖_p"""

    type: Literal["lp"]
    p: Exponent

    @property
    def effect(self) -> Effect:
        return "zeros" if self.p == 1 else "shrinks"

    def term(self, layout: Layout) -> Term:
        counts = layout.counts(self.entries)
        index = np.flatnonzero(counts != 0)
        offsets = np.arange(layout.tasks + 1) * (len(index) // layout.tasks)
        return entry_norm_term(index, counts, self.p, offsets, np.full(layout.tasks, self.strength))
