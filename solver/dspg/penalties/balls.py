"""Weighted projections on ℓ1 and ℓ2 balls, every group in one compiled pass.

Each is a root find on the multiplier τ of the ball's constraint. `multipliers` holds τ / step from the last call,
which changes little from one iteration to the next, and zero for a group inside its ball.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dspg.numerics.arrays import Floats
from dspg.numerics.compiled import inlined, kernel, span

Offsets = NDArray[np.int64]

_MOST_PASSES = 200


@kernel
def project_l1(v: Floats, metric: Floats, step: float, offsets: Offsets, radii: Floats, multipliers: Floats) -> None:
    """|z| = max(|v| − τ / metric, 0). Σ|z| is convex and piecewise linear in τ, so Newton's method ends exactly."""
    for g in range(len(radii)):
        start, stop, radius = offsets[g], offsets[g + 1], radii[g]
        total = 0.0
        for r in span(start, stop):
            total += abs(v[r])
        if total <= radius:
            multipliers[g] = 0.0
            continue
        level, previous = multipliers[g] * step, -1.0
        for attempt in range(_MOST_PASSES):
            mass, slope, count = 0.0, 0.0, 0.0
            for r in span(start, stop):
                active = 1.0 if abs(v[r]) * metric[r] > level else 0.0
                mass += active * abs(v[r])
                slope += active / metric[r]
                count += active
            if count == previous or (attempt > 0 and count == 0):
                break
            level, previous = max((mass - radius) / slope, 0.0) if count else 0.0, count
        multipliers[g] = max(level / step, 1e-300)
        _shrink_by_level(v, metric, level, start, stop, radius)


@inlined
def _shrink_by_level(v: Floats, metric: Floats, level: float, start: int, stop: int, radius: float) -> None:
    total = 0.0
    for r in span(start, stop):
        size = max(abs(v[r]) - level / metric[r], 0.0)
        v[r] = math.copysign(size, v[r])
        total += size
    if total > 0:
        rescale(v, radius / total, start, stop)


@kernel
def project_l2(v: Floats, metric: Floats, step: float, offsets: Offsets, radii: Floats, multipliers: Floats) -> None:
    """z = v · metric / (metric + τ). 1/‖z‖ is concave and nearly linear in τ, which suits Newton's method."""
    for g in range(len(radii)):
        start, stop, radius = offsets[g], offsets[g + 1], radii[g]
        squares = 0.0
        for r in span(start, stop):
            squares += v[r] * v[r]
        if math.sqrt(squares) <= radius:
            multipliers[g] = 0.0
            continue
        level = multipliers[g] * step
        for _ in range(_MOST_PASSES):
            squares, slope = 0.0, 0.0
            for r in span(start, stop):
                inverse = 1 / (metric[r] + level)
                z = v[r] * metric[r] * inverse
                squares += z * z
                slope += z * z * inverse
            excess = math.sqrt(squares) / radius - 1
            if abs(excess) < 1e-13:
                break
            level = max(level + excess * squares / slope, 0.0)
        multipliers[g] = max(level / step, 1e-300)
        onto_sphere = radius / math.sqrt(squares)
        for r in span(start, stop):
            v[r] *= onto_sphere * metric[r] / (metric[r] + level)


@inlined
def rescale(v: Floats, factor: float, start: int, stop: int) -> None:
    for r in span(start, stop):
        v[r] *= factor
