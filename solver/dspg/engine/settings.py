"""How to solve, and when to stop. The request's `solver` describes each field, and holds the defaults."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    tol: float
    max_iterations: int
    time_limit: float
    method: str
    epsilon: float
    tau: float
    gamma: float
    beta: float
    alpha_min: float
    alpha_max: float
    memory: int
    patience: float = math.inf
    """DSPG ends at the iteration limit if this many iterations do not take a tenth off the gap."""
