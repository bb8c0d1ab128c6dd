"""Certified fits from the largest λ down, each started from the ones before."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dspg import fitting
from dspg.dual_report import from_report, to_report
from dspg.engine.monitor import Monitor
from dspg.engine.start import Start
from dspg.errors import NoSolution, NoSolutionCode
from dspg.model.layout import Layout
from dspg.model.model import Model
from dspg.request.arrays import Floats
from dspg.request.problem import Problem
from dspg.result import Progress, Termination
from dspg.selection.clock import Clock
from dspg.sweeps import path as small_path
from dspg.sweeps.iteration import applies_to, box_radii

_FITS_PER_CALL = 25


@dataclass(slots=True)
class Fit:
    strength: float
    termination: Termination
    gap: float
    precision: Floats
    """K×n×n"""
    logdets: Floats
    edges: int
    dual_in: Callable[[Model], Floats]
    """Its multipliers for a model of the same data, which may be split in another way."""


@dataclass(slots=True)
class NoFit:
    """A λ that has no solution, or that the search did not reach."""

    termination: NoSolutionCode | Termination
    detail: str


def walk(
    problem: Problem, covariances: list[Floats], strengths: Sequence[float], clock: Clock
) -> Iterator[Fit | NoFit]:
    """One outcome for each λ. They must fall. Raises NoSolution only for a fault that no λ can mend."""
    recent: deque[Fit] = deque(maxlen=2)
    done, failure = 0, None
    for fit in _compiled_fits(problem, covariances, strengths, clock):
        recent.append(fit)
        done += 1
        yield fit
    for place in range(done, len(strengths)):
        if not failure and not clock.ending:
            monitor = clock.trial(place / len(strengths), 1 / len(strengths))
            try:
                recent.append(fit_at(problem, covariances, strengths[place], monitor, recent))
            except NoSolution as error:
                if error.code == "infeasible":
                    raise
                # A smaller λ only shrinks the dual set, so it has no start either.
                failure = None if clock.ending else NoFit(error.code, error.detail)
            else:
                yield recent[-1]
                continue
        yield failure or unreached(clock)


def unreached(clock: Clock) -> NoFit:
    return NoFit(clock.ending or "stopped", "The search ended before this λ.")


def fit_at(
    problem: Problem, covariances: list[Floats], strength: float, monitor: Monitor, recent: Sequence[Fit] = ()
) -> Fit:
    model = fitting.build_model(problem.at(strength), covariances)
    start = _predict(model, strength, recent) if recent and strength > 0 else None
    termination, certificate = fitting.fit(model, monitor, start)
    x, z, layout = certificate.x, certificate.z, model.layout
    assert x is not None
    assert z is not None
    # Whole models differ only in their radii, and no smaller λ splits what this one leaves whole.
    report = to_report(model, z) if layout.is_split else None
    logdets = np.bincount([block.task for block in layout.blocks], certificate.logdets)
    return Fit(
        strength,
        termination,
        certificate.gap,
        layout.unpack(x),
        logdets,
        sum(layout.edge_counts(x)),
        dual_in=partial(from_report, dual=report) if report else lambda _: z,
    )


def _predict(model: Model, strength: float, recent: Sequence[Fit]) -> Start:
    """The line through the last two answers; failing that, the last one drawn towards W = C, which keeps W ≻ 0."""
    last = recent[-1]
    z, x = last.dual_in(model), model.layout.pack(list(last.precision))
    ratio = min(strength / last.strength, 1.0)
    if len(recent) < 2:
        return Start([model.into_dual_sets(z.copy()), ratio * z], x)
    before = recent[-2]
    reach = (strength - last.strength) / (last.strength - before.strength)
    ahead = z + reach * (z - before.dual_in(model))
    x += reach * (x - model.layout.pack(list(before.precision))) * (x != 0)
    return Start([model.into_dual_sets(ahead), ratio * z], x)


def _compiled_fits(
    problem: Problem, covariances: list[Floats], strengths: Sequence[float], clock: Clock
) -> Iterator[Fit]:
    """As many of the first fits as the compiled path can certify: none, unless this is a small graphical lasso."""
    size, settings = len(covariances[0]), problem.solver
    if settings.method != "auto" or len(covariances) > 1 or size > small_path.LARGEST_SIZE:
        return
    assert problem.select
    model = Model(problem.at(1.0), covariances)
    if not applies_to(model) or not (chosen := model.regularizers[problem.select.regularizer]):
        return
    layout, count = model.layout, len(strengths)
    box = (box_radii(layout, [term for term in model.terms if term is not chosen]), box_radii(layout, [chosen]))
    xs, shifts, figures = np.empty((count, layout.length)), np.empty((count, layout.length)), np.empty((count, 4))
    arguments = (model.cost, *box, model.block_weights[0], settings.tol, settings.max_iterations)
    grid, positions = np.array(strengths, dtype=float), layout.position(*np.indices((size, size)).reshape(2, -1))
    for first in range(0, count, _FITS_PER_CALL):
        if clock.ending:
            return
        stop = min(first + _FITS_PER_CALL, count)
        reached = small_path.descend(*arguments, grid, xs, shifts, figures, first, stop)
        precisions = xs[first:reached].take(positions[0], axis=1).reshape(-1, 1, size, size)
        edges = (np.count_nonzero(xs[first:reached], axis=1) - size).tolist()
        for k, gap, precision, edge_count in zip(
            range(first, reached), figures[first:reached, 0].tolist(), precisions, edges, strict=True
        ):
            dual_in = partial(_dealt_out, layout, shifts[k])
            yield Fit(strengths[k], "optimal", gap, precision, figures[k, 3:], edge_count, dual_in)
        if reached < stop:
            return
        gap, primal, dual, _ = figures[stop - 1].tolist()
        clock.report(Progress(0, dual, primal, gap, clock.seconds, gap, stop / count))


def _dealt_out(whole: Layout, shift: Floats, model: Model) -> Floats:
    return model.deal_out(model.layout.pack(list(whole.unpack(shift))))
