"""A graph that the tasks share."""

from typing import ClassVar, Literal

import numpy as np

from dspg.fields.base import Exponent
from dspg.model.layout import Layout
from dspg.model.maps import Selection
from dspg.model.term import Link, Term, norm_term
from dspg.regularizers.base import EntrywiseRegularizer


class Multitask(EntrywiseRegularizer):
    """λ Σ_E ‖(X¹_ij, …, X^K_ij)‖_p"""

    type: Literal["multitask"]
    p: Exponent

    couples_tasks: ClassVar[bool] = True

    def term(self, layout: Layout) -> Term:
        counts = layout.first_task(layout.counts(self.entries))
        entries = np.flatnonzero(counts != 0)
        index = layout.in_every_task(entries).T.ravel()
        offsets = np.arange(len(entries) + 1) * layout.tasks
        term = norm_term(Selection(index), self.p, offsets, self.strength * counts[entries])
        term.link = Link("norm", self.radii, self.p) if self.p > 1 else None
        return term
