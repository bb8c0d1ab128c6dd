"""Passes over dual vectors, each fused into one loop with no temporaries."""

import numpy as np

from dspg.numerics.arrays import Floats
from dspg.numerics.compiled import kernel


@kernel
def gradient_step(z: Floats, gradient: Floats, metric: Floats, step: float, out: Floats) -> None:
    for r in range(len(z)):
        out[r] = z[r] + step * gradient[r] / metric[r]


@kernel
def direction(z: Floats, trial: Floats, gradient: Floats, metric: Floats) -> tuple[float, float]:
    """⟨∇g, D⟩ and ‖D‖² for D = trial − z."""
    slope, distance = 0.0, 0.0
    for r in range(len(z)):
        change = trial[r] - z[r]
        slope += gradient[r] * change
        distance += metric[r] * change * change
    return slope, distance


@kernel
def pull_towards(trial: Floats, z: Floats, share: float) -> None:
    for r in range(len(z)):
        trial[r] = z[r] + share * (trial[r] - z[r])


@kernel
def secant(z: Floats, last_z: Floats, gradient: Floats, last: Floats, metric: Floats) -> tuple[float, float, float]:
    ss, sy, yy = 0.0, 0.0, 0.0
    for r in range(len(z)):
        s = z[r] - last_z[r]
        y = last[r] - gradient[r] if s != 0 else 0.0
        ss += metric[r] * s * s
        sy += s * y
        yy += y * y / metric[r]
    return ss, sy, yy


def dot(first: Floats, second: Floats) -> float:
    """Not NumPy's `@`: that wakes a second pool of BLAS threads, which then spin and slow SciPy's factorisations."""
    return float(np.einsum("i,i", first, second))
