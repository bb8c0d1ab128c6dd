"""The path of a small graphical lasso, from the compiled loop."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dspg.engine.monitor import Progress
from dspg.engine.sweeps import path as small_path
from dspg.engine.sweeps.penalty import box_radii, is_lasso
from dspg.fitting.posing import whole_model
from dspg.model.layout import Layout
from dspg.model.model import Model
from dspg.numerics.arrays import Floats
from dspg.request.problem import Problem
from dspg.statistics.summary import Summary
from dspg.studies.clock import Clock
from dspg.studies.selection.ebic import Ebic
from dspg.studies.selection.fit import Fit
from dspg.studies.selection.parameters import tying

# The clock and the callback get a turn between calls.
_FITS_PER_CALL = 25


class _SmallLasso(NamedTuple):
    layout: Layout
    arguments: tuple[Floats, Floats, Floats, float, float, int]
    """The first ones of the compiled loop."""
    positions: Floats
    """Where each entry of the matrix lies in a packed vector."""


def _small_lasso(problem: Problem, covariances: list[Floats]) -> _SmallLasso | None:
    size, settings = len(covariances[0]), problem.solver
    if settings.method != "auto" or len(covariances) > 1 or size > small_path.LARGEST_SIZE:
        return None
    assert problem.select
    model = whole_model(problem.at(1.0), covariances)
    if not is_lasso(model) or not (chosen := model.regularizers[problem.select.regularizer]):
        return None
    layout = model.layout
    box = (box_radii(layout, [term for term in model.terms if term is not chosen]), box_radii(layout, [chosen]))
    arguments = (model.cost, *box, model.block_weights[0], settings.tol, settings.max_iterations)
    return _SmallLasso(layout, arguments, layout.position(*np.indices((size, size)).reshape(2, -1))[0])


def compiled_fits(
    problem: Problem, covariances: list[Floats], strengths: Sequence[float], clock: Clock
) -> Iterator[Fit]:
    """As many of the first fits as the compiled path can certify: none, unless this is a small graphical lasso."""
    if not (lasso := _small_lasso(problem, covariances)):
        return
    layout, arguments, positions = lasso
    size, count, grid = layout.size, len(strengths), np.array(strengths, dtype=float)
    xs, shifts, figures = np.empty((count, layout.length)), np.empty((count, layout.length)), np.empty((count, 4))
    for first in range(0, count, _FITS_PER_CALL):
        if clock.ending:
            return
        stop = min(first + _FITS_PER_CALL, count)
        reached = small_path.descend(*arguments, grid, xs, shifts, figures, first, stop)
        precisions = xs[first:reached].take(positions, axis=1).reshape(-1, 1, size, size)
        edges = (np.count_nonzero(xs[first:reached], axis=1) - size).tolist()
        for k, gap, precision, edge_count in zip(
            range(first, reached), figures[first:reached, 0].tolist(), precisions, edges, strict=True
        ):
            dual_in = partial(_dealt_out, layout, shifts[k])
            yield Fit(strengths[k], "optimal", gap, precision, figures[k, 3:], edge_count, dual_in)
        if reached < stop:
            return
        _report(figures[stop - 1], stop / count, clock)


def least_ebic(problem: Problem, summary: Summary, strengths: list[float], clock: Clock) -> Floats | None:
    """The 1×n×n fit that EBIC chooses, without a report of the path. None unless the compiled loop can do it all."""
    select = problem.select
    assert select
    if select.method != "ebic" or select.refit or select.stop_early or select.regularizers or tying(problem):
        return None
    if clock.ending or not (lasso := _small_lasso(problem, summary.covariances)):
        return None
    (layout, arguments, positions), count = lasso, len(strengths)
    (xs, shifts), figures = np.empty((2, count, layout.length)), np.empty((count, 4))
    if small_path.descend(*arguments, np.array(strengths, dtype=float), xs, shifts, figures, 0, count) < count:
        return None
    precisions, edges = xs.take(positions, axis=1), np.count_nonzero(xs, axis=1) - layout.size
    best = int(Ebic(problem, summary).of_stack(precisions, figures[:, 3], edges).argmin())
    _report(figures[best], 1.0, clock)
    return precisions[best].reshape(1, layout.size, layout.size)


def _report(figures: Floats, fraction: float, clock: Clock) -> None:
    gap, primal, dual, _ = figures.tolist()
    clock.report(Progress(0, dual, primal, gap, clock.seconds, gap, fraction))


def _dealt_out(whole: Layout, shift: Floats, model: Model) -> Floats:
    return model.deal_out(model.layout.pack(list(whole.unpack(shift))))
