"""The weighted sum of squares."""

import math
from dataclasses import dataclass

import numpy as np

from dspg.numerics.arrays import Floats
from dspg.numerics.vectors import dot
from dspg.penalties.base import Derivative, Penalty


@dataclass
class Square(Penalty):
    """f(q) = Σ weights_r q_r², whose conjugate is f*(z) = Σ z_r² / (4 weights_r). Weights are positive."""

    weights: Floats

    def value(self, q: Floats) -> float:
        return dot(q, self.weights * q)

    def conjugate(self, z: Floats) -> float:
        return dot(z, z / self.weights) / 4

    def project(self, v: Floats, metric: Floats, step: float) -> None:
        v /= 1 + step / (2 * self.weights * metric)

    def derivative(self, v: Floats, z: Floats, metric: Floats, step: float) -> Derivative:
        return Derivative(1 / (metric + step / (2 * self.weights)))

    def growth(self, q: Floats) -> float:
        return math.inf if np.any(q) else 0.0
