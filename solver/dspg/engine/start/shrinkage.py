"""How much of C's off-diagonal the dual sets can cancel. It gives the start, and the λ that empties the graph."""

import math

import numpy as np

from dspg.model.maps import Selection
from dspg.model.model import Model
from dspg.numerics.arrays import Floats


def variance_units(model: Model) -> Floats:
    """C's diagonal, with a typical variance in place of any zero."""
    units = model.cost[model.layout.diagonal]
    if not units.all():
        units[units == 0] = np.median(units[units > 0]) if units.any() else 1.0
    return units


class Shrinkage:
    """W = C − s · offdiag(C) is positive definite for any s in (0, 1] if C is semidefinite, even when singular.

    Each term could cancel up to some multiple of C on the entries it covers. Terms that cover the same entry share
    its load in proportion to those multiples. `reach` is the largest s that all covered entries can bear.
    """

    def __init__(self, model: Model, free_reach: float = 1.0) -> None:
        """`free_reach` is the multiple that a term with unbounded multipliers counts for."""
        self._model = model
        diagonal = model.layout.diagonal
        wanted = -model.cost
        wanted[diagonal] = np.where(model.cost[diagonal] > 0, 0.0, variance_units(model))
        self._z = np.zeros(model.dual_length)
        loads, gain = [], model.block_weights.mean() * len(diagonal)
        for term, part in model.parts():
            if isinstance(term.map, Selection):
                z = self._z[part]
                z[:] = term.map.invert_transposed(wanted)
                gauge = term.penalty.gauge(z)
                multiple = 1 / gauge if gauge > 0 else free_reach
                # A ridge can cancel anything, at a quadratic price that must not outweigh the gain in logdet.
                if (price := term.penalty.conjugate(z)) > gain:
                    multiple *= math.sqrt(gain / price)
                loads.append((term.map.index, z, multiple))
        self.reach = _share_out([load for load in loads if load[2] > 0], model.layout.length)
        for _, z, multiple in loads:
            if multiple == 0:
                z[:] = 0

    def point(self, share: float) -> Floats:
        return self._z * share


def _share_out(loads: list[tuple[np.ndarray, Floats, float]], length: int) -> float:
    if len(loads) < 2:
        return loads[0][2] if loads else 0.0
    total = np.zeros(length)
    for index, _, multiple in loads:
        total[index] += multiple
    reach = math.inf
    for index, z, multiple in loads:
        shared = total[index]
        z *= multiple / shared
        reach = min(reach, float(shared.min()))
    return reach
