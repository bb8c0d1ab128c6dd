"""When Newton's method takes over from DSPG."""

import numpy as np

from dspg.engine.monitor import Termination
from dspg.engine.newton.iteration import MOST_UNKNOWNS, ProximalNewton, unknowns
from dspg.engine.solve import Solve, Stage


def _run(solve: Solve) -> Termination | None:
    """DSPG first gets about as much time as Newton's method will take."""
    model, ascent = solve.model, solve.ascent
    if ending := solve.drive(ascent, steps=max(150, unknowns(model))):
        return ending
    if ascent.value_error > solve.certificate.tolerance:
        return None  # rounding is what holds it up, and Newton's Hessian squares the condition number
    steps = np.clip(1e12 / unknowns(model) ** 3, 100, 1000)
    try:
        return solve.drive(ProximalNewton(model, solve.workspace, ascent.z, ascent.x, ascent.value), steps)
    except FloatingPointError:
        return None


NEWTON = Stage(lambda model: unknowns(model) <= MOST_UNKNOWNS, _run)
