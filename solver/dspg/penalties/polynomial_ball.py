"""The weighted projection on an ℓ3 or ℓ4 ball, the duals of p = 3/2 and 4/3.

It solves the equations of `power_ball`, which here are polynomials in z and need no exp or log.
"""

import math

from dspg.numerics.arrays import Floats
from dspg.numerics.compiled import kernel, span
from dspg.penalties.balls import Offsets
from dspg.penalties.multiplier import MOST_PASSES, first_level, next_level


@kernel
def project_l3_or_l4(
    v: Floats, metric: Floats, step: float, offsets: Offsets, radii: Floats, multipliers: Floats, z: Floats, q: float
) -> None:
    """`z` holds the last projection's |z| / radius, which starts this one, and `multipliers` its τ / step."""
    quartic, bend = q == 4, q - 1
    for g in range(len(radii)):
        start, stop, shrink = offsets[g], offsets[g + 1], 1 / radii[g]
        power, squares = 0.0, 0.0
        for r in span(start, stop):
            a = abs(v[r]) * shrink
            power += a * a * (a * a if quartic else a)
            squares += metric[r] * a * a
        if power <= 1:
            multipliers[g] = 0.0
            continue
        (level, ceiling), floor = first_level(multipliers[g] * step, squares), 0.0
        for attempt in range(MOST_PASSES):
            power, slope, error = 0.0, 0.0, 0.0
            for r in span(start, stop):
                a = abs(v[r]) * shrink
                old = min(z[r], a)
                pull = level * (old * old if quartic else old)
                inverse = 1 / (metric[r] + bend * pull)
                new = min((metric[r] * a + (bend - 1) * pull * old) * inverse, a)
                z_to_q, larger = new * new * (new * new if quartic else new), max(old, new)
                z[r] = new
                power += z_to_q
                slope += z_to_q * pull * inverse
                error += q * q * (larger * larger if quartic else larger) * (new - old) * (new - old)
            level, floor, ceiling, done = next_level(level, floor, ceiling, power, error, slope, bend, attempt)
            if done:
                break
        multipliers[g] = level / step
        onto_sphere = radii[g] / power ** (1 / q)
        for r in span(start, stop):
            v[r] = math.copysign(onto_sphere * z[r], v[r])
