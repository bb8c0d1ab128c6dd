"""The weighted projection on an ℓq ball for any 1 < q < ∞.

With a = |v| / radius, the projection's z = |z| / radius solves

    z + (τ / metric) z^(q−1) = a   for each entry,   Σ z^q = 1.

In y = log z the first equation is a sum of two exponentials, so it is convex and Newton's method cannot fail, however
near q is to 1 or ∞. Each pass takes one Newton step on every y, and then one on τ.
"""

import math

import numpy as np

from dspg.numerics.arrays import Floats
from dspg.numerics.compiled import inlined, kernel, span
from dspg.numerics.vector_math import exp, log
from dspg.penalties.balls import Offsets, rescale
from dspg.penalties.multiplier import MOST_PASSES, first_level, next_level

# Beyond this, the ball is the ℓ1 or ℓ∞ ball to within rounding.
_EXTREME = 1e11
_FACTORIAL_16 = float(math.factorial(16))


@kernel
def project_lq(
    v: Floats, metric: Floats, step: float, offsets: Offsets, radii: Floats, multipliers: Floats, logs: Floats, q: float
) -> None:
    """`logs` holds the last projection's y, which starts this one, and `multipliers` its τ / step."""
    longest = 0
    for g in range(len(radii)):
        longest = max(longest, offsets[g + 1] - offsets[g])
    scratch = np.empty((2, longest))
    bend = min(max(q - 1, 1 / _EXTREME), _EXTREME)
    for g in range(len(radii)):
        start, stop, radius = offsets[g], offsets[g + 1], radii[g]
        part, weights = v[start:stop], metric[start:stop]
        log_a, log_pull, y = scratch[0], scratch[1], logs[start:stop]
        power, squares = 0.0, 0.0
        for r in range(len(part)):
            a = abs(part[r]) / radius
            log_a[r] = log(a)
            log_pull[r] = log(a * weights[r])
            power += exp(q * log_a[r])
            squares += weights[r] * a * a
        if power <= 1:
            multipliers[g] = 0.0
            continue
        guess, ceiling = first_level(multipliers[g] * step, squares)
        multipliers[g] = _solve(part, weights, radius, bend, guess, ceiling, log_a, log_pull, y) / step
        for r in range(len(part)):
            part[r] = math.copysign(exp(y[r]), part[r]) if part[r] != 0 else 0.0
        rescale(v, radius / _norm_from_logs(y, q), start, stop)


@kernel
def _solve(
    v: Floats,
    metric: Floats,
    radius: float,
    bend: float,
    level: float,
    ceiling: float,
    log_a: Floats,
    log_pull: Floats,
    y: Floats,
) -> float:
    """Find τ, starting from `level`, and leave log z in y. `bend` is q − 1."""
    q, floor, straighten = bend + 1, 0.0, 1 / bend
    for attempt in range(MOST_PASSES):
        log_level, scale = math.log(level), 1 / (radius * radius * level)
        power, slope, error = 0.0, 0.0, 0.0
        for r in range(len(v)):
            shift = log_pull[r] - log_level
            top = min(log_a[r], shift * straighten)  # where either exponential alone reaches a
            start = min(y[r], top)
            kept, removed = exp(start - log_a[r]), exp(bend * start - shift)
            inverse = 1 / (kept + bend * removed)
            y[r] = min(start + (1 - kept - removed) * inverse, top)
            z_to_q, move = (v[r] * v[r] * metric[r] * scale) * kept * removed, q * (y[r] - start)
            power += z_to_q * (1 + move)
            slope += z_to_q * removed * inverse
            # What the step leaves is of second order, unless it was a leap up from a negligible z.
            error += _above_exp(q * y[r]) if move > 1 else z_to_q * move * move
        level, floor, ceiling, done = next_level(level, floor, ceiling, power, error, slope, bend, attempt)
        if done:
            break
    return level


@inlined
def _above_exp(t: float) -> float:
    """A cheap upper bound on e^t from one term of the series of e^(−t). Zero where e^t is negligible."""
    fourth = (t * t) * (t * t)
    bound = _FACTORIAL_16 / ((fourth * fourth) * (fourth * fourth))
    return 0.0 if t < -40 else math.inf if t > 0 else bound


@inlined
def _norm_from_logs(y: Floats, q: float) -> float:
    """‖e^y‖_q"""
    # The norm is near 1, so only a huge q can overflow.
    top, power = y.max() if q > 1e4 else 0.0, 0.0
    for r in range(len(y)):
        power += exp(q * (y[r] - top))
    return math.exp(top + math.log(power) / q)


@kernel
def group_norms(v: Floats, offsets: Offsets, p: float) -> Floats:
    """‖v_g‖_p for each group, for any p in [1, ∞], without overflow."""
    norms = np.zeros(len(offsets) - 1)
    for g in range(len(norms)):
        start, stop = offsets[g], offsets[g + 1]
        top, total = 0.0, 0.0
        if p == 1:
            for r in span(start, stop):
                total += abs(v[r])
            norms[g] = total
        elif p == 2:
            for r in span(start, stop):
                total += v[r] * v[r]
            norms[g] = math.sqrt(total)
        else:
            for r in span(start, stop):
                top = abs(v[r]) if abs(v[r]) > top else top
            if top > 0 and p < math.inf:
                for r in span(start, stop):
                    total += exp(p * log(abs(v[r]) / top))
                top *= total ** (1 / p)
            norms[g] = top
    return norms
