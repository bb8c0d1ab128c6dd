"""The path of a small graphical lasso, from the compiled loop."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from dspg.engine.monitor import Progress
from dspg.engine.sweeps import path as small_path
from dspg.engine.sweeps.penalty import box_radii, is_lasso
from dspg.fitting.posing import whole_model
from dspg.model.layout import Layout
from dspg.model.model import Model
from dspg.numerics.arrays import Floats
from dspg.request.problem import Problem
from dspg.studies.clock import Clock
from dspg.studies.selection.fit import Fit

# The clock and the callback get a turn between calls.
_FITS_PER_CALL = 25


def compiled_fits(
    problem: Problem, covariances: list[Floats], strengths: Sequence[float], clock: Clock
) -> Iterator[Fit]:
    """As many of the first fits as the compiled path can certify: none, unless this is a small graphical lasso."""
    size, settings = len(covariances[0]), problem.solver
    if settings.method != "auto" or len(covariances) > 1 or size > small_path.LARGEST_SIZE:
        return
    assert problem.select
    model = whole_model(problem.at(1.0), covariances)
    if not is_lasso(model) or not (chosen := model.regularizers[problem.select.regularizer]):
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
