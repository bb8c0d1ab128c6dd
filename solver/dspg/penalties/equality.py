"""Constraints, as a penalty whose multipliers are free."""

from dataclasses import dataclass

from dspg.numerics.arrays import Floats
from dspg.penalties.base import Derivative, Penalty


@dataclass
class Equality(Penalty):
    """q = rhs, whose conjugate is f*(z) = rhsᵀz. No rhs means zero.

    `value` is zero everywhere: a primal point is moved onto the constraints before it is valued.
    """

    rhs: Floats | None = None

    def value(self, q: Floats) -> float:
        return 0.0

    def conjugate(self, z: Floats) -> float:
        return 0.0 if self.rhs is None else float(self.rhs @ z)

    def project(self, v: Floats, metric: Floats, step: float) -> None:
        if self.rhs is not None:
            v -= step * self.rhs / metric

    def derivative(self, v: Floats, z: Floats, metric: Floats, step: float) -> Derivative:
        return Derivative(1 / metric)
