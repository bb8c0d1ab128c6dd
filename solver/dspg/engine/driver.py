"""Runs any iteration until the certificate holds, evaluating the primal side only when that is worth its cost."""

import math
from collections.abc import Iterator
from typing import Protocol

from dspg.engine.certificate import Certificate, relative_gap
from dspg.engine.monitor import Monitor
from dspg.request.arrays import Floats
from dspg.result import Termination


class Iteration(Protocol):
    value: float
    """The dual objective, perhaps in float32."""
    tracks_value: bool
    """False if `value` is that of an earlier iterate."""
    residual: float
    """Anything that falls in proportion to P − D."""

    def advance(self) -> bool:
        """Take a step. False if it can do no more."""

    def primal_points(self) -> Iterator[Floats]: ...

    def dual_point(self) -> Floats: ...


def drive(
    iteration: Iteration, certificate: Certificate, monitor: Monitor, steps: float = math.inf
) -> Termination | None:
    """How the solve ends; None if this iteration gave up, or used its `steps`, before that."""
    gap_per_residual = 0.5
    next_look, last_step = monitor.iteration + 10, monitor.iteration + steps
    taking_over = bool(monitor.history)
    while True:
        if not taking_over:
            expected_gap = gap_per_residual * iteration.residual / max(1.0, abs(max(iteration.value, certificate.dual)))
            ending = monitor.limit_reached
            primal, dual = (
                math.inf,
                iteration.value if iteration.tracks_value else max(iteration.value, certificate.dual),
            )
            if ending or expected_gap <= certificate.tolerance or monitor.iteration >= next_look:
                primal, dual = evaluate(iteration, certificate)
                next_look = monitor.iteration + max(10, monitor.iteration // 10)
                # Err on the hopeful side: a wasted look costs less than the iterations after a missed one.
                if iteration.residual > 0:
                    measured = 0.7 * abs(primal - dual) / iteration.residual
                    gap_per_residual = measured if math.isfinite(measured) else 2 * gap_per_residual
            stopped = monitor.report(dual, primal, expected_gap)
            if certificate.holds:
                return "optimal"
            if stopped or ending:
                return ending or "stopped"
        taking_over = False
        if monitor.iteration >= last_step or not iteration.advance():
            return None
        monitor.iteration += 1


def evaluate(iteration: Iteration, certificate: Certificate) -> tuple[float, float]:
    """Offer the iterate to the certificate, and return its primal and dual objectives."""
    primal, dual = min(map(certificate.offer_primal, iteration.primal_points())), iteration.value
    if not iteration.tracks_value or relative_gap(certificate.primal, dual) <= 3 * certificate.tolerance + 1e-6:
        dual = certificate.offer_dual(iteration.dual_point())
    return primal, dual if math.isfinite(dual) else iteration.value
