"""The stages of a solve, in the order in which they get their turn."""

import math

import numpy as np

from dspg.engine.ascent.iteration import Ascent
from dspg.engine.certificate import Certificate
from dspg.engine.monitor import Monitor, Termination
from dspg.engine.newton.stage import NEWTON
from dspg.engine.recovery import onto_constraints
from dspg.engine.solve import Solve, Stage
from dspg.engine.start.feasibility import feasible_point
from dspg.engine.start.search import Start
from dspg.engine.sweeps.stage import SWEEPS
from dspg.model.model import Model
from dspg.numerics.arrays import Floats

_DSPG = Stage(lambda _: True, lambda solve: solve.drive(solve.ascent))
_AUTO = (
    SWEEPS,
    NEWTON,
    _DSPG,
)


def optimise(model: Model, monitor: Monitor, start: Start | None) -> tuple[Termination, Certificate]:
    """Raises CannotStart. Otherwise the certificate holds a primal and a dual point, however the solve ended."""
    solve, ending = Solve(model, monitor, start), None
    anchor = feasible_point(model, solve.workspace, monitor) if model.linear else None
    for stage in _AUTO if monitor.settings.method == "auto" else (_DSPG,):
        if stage.applies(model) and (ending := stage.run(solve)):
            break
    certificate = solve.certificate
    if not certificate.holds:
        _salvage(model, solve.ascent, anchor, certificate)
    monitor.note(certificate.dual, certificate.primal)
    return "optimal" if certificate.holds else ending or "stalled", certificate


def _salvage(model: Model, ascent: Ascent, anchor: Floats | None, certificate: Certificate) -> None:
    """Get the most out of an unfinished iterate: with its structure, without it, or drawn towards a feasible point."""
    certificate.offer_dual(ascent.z)
    if certificate.offer_primal(next(ascent.primal_points())) < math.inf:
        return
    if anchor is None:
        anchor = np.zeros(model.layout.length)
        anchor[model.layout.diagonal] = ascent.x[model.layout.diagonal]
    structured = certificate.x
    for share in (1.0, 0.999, 0.99, 0.9, 0.5, 0.1, 0.0):
        if certificate.offer_primal(onto_constraints(model, share * ascent.x + (1 - share) * anchor)) < math.inf:
            break
    certificate.has_structure = certificate.x is structured
