"""When column sweeps run, and what they leave to DSPG."""

from dspg.engine.monitor import Termination
from dspg.engine.solve import Solve, Stage
from dspg.engine.sweeps.iteration import Sweeps, applies_to


def _run(solve: Solve) -> Termination | None:
    sweeps = None if solve.monitor.limit_reached else Sweeps.begin(solve.model, solve.start)
    if sweeps is None or not sweeps.advance():
        return None
    solve.monitor.iteration += 1
    ending = solve.drive(sweeps)
    if not solve.certificate.holds:
        solve.duals.insert(0, sweeps.dual_point())
    return ending


SWEEPS = Stage(applies_to, _run)
