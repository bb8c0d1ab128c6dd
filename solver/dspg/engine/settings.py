"""How to solve, and when to stop. The request's `solver` describes each field, and holds the defaults."""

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
