"""Which iterations run, and in what order."""

import math
from functools import partial

import numpy as np

from dspg.engine.ascent import Ascent
from dspg.engine.certificate import Certificate
from dspg.engine.diagnosis import no_start
from dspg.engine.driver import drive
from dspg.engine.feasibility import feasible_point
from dspg.engine.monitor import Monitor
from dspg.engine.newton import MOST_UNKNOWNS, ProximalNewton, unknowns
from dspg.engine.paper import paper_rules
from dspg.engine.recovery import onto_constraints
from dspg.engine.rules import tuned_rules
from dspg.engine.start import Start, begin
from dspg.engine.workspace import Workspace
from dspg.model.model import Model
from dspg.request.arrays import Floats
from dspg.result import Termination
from dspg.sweeps.iteration import Sweeps, applies_to


def optimise(model: Model, monitor: Monitor, start: Start | None) -> tuple[Termination, Certificate]:
    """Raises NoSolution. Otherwise the certificate holds a primal and a dual point, however the solve ended."""
    settings = model.problem.solver
    workspace = Workspace(model.layout)
    certificate = Certificate(model, workspace, settings.tol)
    anchor = feasible_point(model, workspace, monitor) if model.linear else None

    ending, swept = _sweep(model, certificate, monitor, start) if settings.method == "auto" else (None, [])
    if not certificate.holds:
        ascent = _begin(model, workspace, monitor, swept + (start.duals if start else []))
        if not ending and settings.method == "auto" and unknowns(model) <= MOST_UNKNOWNS:
            ending = _ascend_then_newton(model, workspace, ascent, certificate, monitor)
        ending = ending or drive(ascent, certificate, monitor)
        if not certificate.holds:
            _salvage(model, ascent, anchor, certificate)
    monitor.note(certificate.dual, certificate.primal)
    return "optimal" if certificate.holds else ending or "stalled", certificate


def _begin(model: Model, workspace: Workspace, monitor: Monitor, warm: list[Floats]) -> Ascent:
    if model.problem.solver.method == "paper":
        found = begin(model, workspace, partial(paper_rules, workspace), monitor, [*warm, np.zeros(model.dual_length)])
    else:
        found = begin(model, workspace, tuned_rules, monitor, warm)
    if not isinstance(found, Ascent):
        raise no_start(model, found, monitor)
    return found


def _ascend_then_newton(
    model: Model, workspace: Workspace, ascent: Ascent, certificate: Certificate, monitor: Monitor
) -> Termination | None:
    """DSPG gets about as much time as Newton's method will take."""
    if ending := drive(ascent, certificate, monitor, steps=max(150, unknowns(model))):
        return ending
    if ascent.value_error > certificate.tolerance:
        return None  # rounding is what holds it up, and Newton's Hessian squares the condition number
    steps = np.clip(1e12 / unknowns(model) ** 3, 100, 1000)
    try:
        return drive(ProximalNewton(model, workspace, ascent.z, ascent.x, ascent.value), certificate, monitor, steps)
    except FloatingPointError:
        return None


def _sweep(
    model: Model, certificate: Certificate, monitor: Monitor, start: Start | None
) -> tuple[Termination | None, list[Floats]]:
    """Run column sweeps if they suit the problem. Returns how they ended, and any point for DSPG to go on from."""
    if not applies_to(model) or monitor.limit_reached:
        return None, []
    sweeps = Sweeps.begin(model, start)
    if sweeps is None or not sweeps.advance():
        return None, []
    monitor.iteration += 1
    ending = drive(sweeps, certificate, monitor)
    return ending, [] if certificate.holds else [sweeps.dual_point()]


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
