"""The weighted ℓ1 norm."""

from dataclasses import dataclass

import numpy as np

from dspg.numerics.arrays import Floats
from dspg.numerics.compiled import kernel
from dspg.penalties.base import Derivative, Penalty, Structure


@dataclass
class Box(Penalty):
    """f(q) = Σ radii_r |q_r|, whose dual set is the box |z_r| ≤ radii_r. Radii are positive."""

    radii: Floats

    def value(self, q: Floats) -> float:
        return _weighted_sum(q, self.radii)

    def project(self, v: Floats, metric: Floats, step: float) -> None:
        _clip(v, self.radii)

    def derivative(self, v: Floats, z: Floats, metric: Floats, step: float) -> Derivative:
        return Derivative((v == z) / metric)

    def gauge(self, z: Floats) -> float:
        return _largest_ratio(z, self.radii)

    def structure(self, v: Floats, metric: Floats) -> Structure:
        return Structure(vanished=np.abs(v, out=v) <= self.radii)


@kernel
def _weighted_sum(q: Floats, radii: Floats) -> float:
    total = 0.0
    for r in range(len(q)):
        total += radii[r] * abs(q[r])
    return total


@kernel
def _clip(v: Floats, radii: Floats) -> None:
    for r in range(len(v)):
        v[r] = min(max(v[r], -radii[r]), radii[r])


@kernel
def _largest_ratio(z: Floats, radii: Floats) -> float:
    largest = 0.0
    for r in range(len(z)):
        if abs(z[r]) > largest * radii[r]:
            largest = abs(z[r]) / radii[r]
    return largest
