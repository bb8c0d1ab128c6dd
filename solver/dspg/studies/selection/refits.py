"""A path on which each fit gives way to the maximum-likelihood fit on its graph."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dspg.errors import NoSolution
from dspg.fitting.refit import Totals, ending_of, refit_tasks
from dspg.numerics.arrays import Floats
from dspg.request.problem import Problem
from dspg.studies.clock import Clock
from dspg.studies.selection.fit import Fit, NoFit
from dspg.studies.selection.path import unreached


def refit_each(
    problem: Problem, covariances: list[Floats], outcomes: Iterable[Fit | NoFit], count: int, clock: Clock
) -> Iterator[Fit | NoFit]:
    """`count` outcomes. Graphs grow as λ falls, so the first one that is too dense for a refit ends the path."""
    last: Fit | None = None
    for place, found in enumerate(outcomes):
        if isinstance(found, NoFit) or found.termination != "optimal":
            yield found
            continue
        try:
            if not (last and last.penalized and np.array_equal(found.precision == 0, last.penalized.precision == 0)):
                last = _refit(problem, covariances, found, clock)
        except NoSolution as error:
            yield from [unreached(clock) if clock.ending else NoFit(error.code, error.detail)] * (count - place)
            return
        yield replace(last, strength=found.strength, gap=max(found.gap, last.gap), penalized=found)


def _refit(problem: Problem, covariances: list[Floats], found: Fit, clock: Clock) -> Fit:
    refits = refit_tasks(problem, covariances, found.precision, lambda tolerance: clock.trial(tolerance=tolerance))
    return replace(
        found,
        termination=ending_of(refits, problem.solver.tol),
        gap=Totals([each.certificate for each in refits]).gap,
        precision=np.stack([each.precision for each in refits]),
        logdets=np.array([each.certificate.logdets.sum() for each in refits]),
        penalized=found,
    )
