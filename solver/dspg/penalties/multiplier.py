"""The search for the multiplier τ of an ℓq ball, whose entries are being solved for at the same time."""

import math

from dspg.numerics.compiled import inlined

MOST_PASSES = 400
# At first τ moves without waiting for the entries to settle, which is nearly always safe and saves passes.
_BOLD_PASSES = 6


@inlined
def next_level(
    level: float, floor: float, ceiling: float, power: float, error: float, slope: float, bend: float, attempt: int
) -> tuple[float, float, float, bool]:
    """The next τ, its bracket, and whether the search is over.

    `power` is Σ z^q to within `error`, `slope` is −(d power / d log τ) / q, and `bend` is q − 1.
    """
    q = bend + 1
    tolerance = 1e-10 * min(q, 1e8)
    if abs(power - 1) < tolerance and error < tolerance:
        return level, floor, ceiling, True
    trusted = error < 0.2 * abs(power - 1) + 1e-11 * q
    if not (trusted or (error < 0.01 and attempt < _BOLD_PASSES)):
        return level, floor, ceiling, False
    if abs(power - 1) > 4 * error:
        floor, ceiling = (level, ceiling) if power > 1 else (floor, level)
    # Newton's step on (Σ z^q)^(−(q−1)/q), which is linear in τ both for small and for large τ.
    change = math.expm1(math.log(power) * bend / q) * power / (bend * slope) if power > 0 else -1.0
    if trusted and (abs(change) < 1e-15 or ceiling - floor < 1e-15 * level):
        return level, floor, ceiling, True
    if floor < level * (1 + change) < ceiling:
        level *= max(1 + change, 1e-3)
    elif trusted:
        level = math.sqrt(floor) * math.sqrt(ceiling) if floor > 0 else level / 30
    return level, floor, ceiling, False


@inlined
def first_level(last: float, weighted_squares: float) -> tuple[float, float]:
    """A start for τ, and its ceiling: at the solution τ = Σ metric · z(a − z) ≤ Σ metric · a² / 4."""
    ceiling = weighted_squares / 4
    return (last if 0 < last < ceiling else ceiling), ceiling
