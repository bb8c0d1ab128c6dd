"""Find multipliers z for which W is positive definite, or prove that there are none."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from dspg.engine.ascent.iteration import Ascent, NotDefinite
from dspg.engine.ascent.rules import Rules, tuned_rules
from dspg.engine.factors import scaled_block
from dspg.engine.monitor import Monitor
from dspg.engine.start.shrinkage import Shrinkage, variance_units
from dspg.engine.start.unbounded import Ray, find_ray, free_clique_ray
from dspg.engine.workspace import Workspace
from dspg.model.model import Model
from dspg.numerics.arrays import Floats

_MOST_STAGES = 150
_STEPS_PER_STAGE = 100
_SMALLEST_SHIFT = 1e-13


@dataclass
class Start:
    """A guess at the answer."""

    duals: list[Floats]
    """Feasible multipliers, the best first. W need not be positive definite for any of them, and there may be none."""
    x: Floats
    """Roughly X."""


def easy_starts(model: Model) -> Iterator[Floats]:
    """Points that cost next to nothing, the likelier first."""
    shrinkage = Shrinkage(model)
    if shrinkage.reach > 0:
        yield shrinkage.point(min(shrinkage.reach, 1.0))
    yield np.zeros(model.dual_length)


def begin(
    model: Model, workspace: Workspace, rules: Callable[[Model], Rules], monitor: Monitor, first: Sequence[Floats] = ()
) -> Ascent | Ray | None:
    """The iteration at a feasible start, one of `first` if possible; or a ray that proves unboundedness."""
    for z in chain(first, easy_starts(model)):
        try:
            return Ascent(model, workspace, rules(model), z)
        except NotDefinite:
            continue
    try:
        found = _remove_shift(model, workspace, monitor)
        return Ascent(model, workspace, rules(model), found) if isinstance(found, np.ndarray) else found
    except NotDefinite:
        return None


def _remove_shift(model: Model, workspace: Workspace, monitor: Monitor) -> Floats | Ray | None:
    """Solve with C + t · diag(C), and keep lowering t by most of W's least eigenvalue.

    Either t reaches zero, or it cannot: then X grows without bound, along a ray that proves it.
    """
    diagonal, units = model.layout.diagonal, variance_units(model)
    z = next(easy_starts(model))
    shift = 0.1 - 1.1 * min(_least_eigenvalue(model, z, units), 0.0)
    shifted = model.variant(model.cost.copy())
    shifted.cost[diagonal] += shift * units
    ascent = Ascent(shifted, workspace, tuned_rules(shifted, exact=True), z)
    for stage in range(_MOST_STAGES):
        if stage % 4 == 0 and (ray := free_clique_ray(model, ascent.x)):
            return ray
        for step in range(_STEPS_PER_STAGE):
            centred = step >= 3 and ascent.residual < 1e-3 * model.block_weights.min() / (1 + stage) ** 2
            if centred or monitor.out_of_time or not ascent.advance():
                break
        least = _least_eigenvalue(shifted, ascent.z, units)
        if least > 1.2 * shift:
            return ascent.z
        if ray := find_ray(model, ascent.x):
            return ray
        shift -= 0.7 * least
        if min(shift, least) < _SMALLEST_SHIFT or monitor.out_of_time:
            break
        shifted.cost[diagonal] = model.cost[diagonal] + shift * units
        ascent.restart()
    return free_clique_ray(model, ascent.x)


def _least_eigenvalue(model: Model, z: Floats, units: Floats) -> float:
    """Of W, in units of the variances."""
    matrix, blocks = model.dual_matrix(z), model.layout.blocks
    scales = model.layout.by_block(units**-0.5)
    return min(
        float(np.linalg.eigvalsh(scaled_block(matrix[block.entries], scale, doubled=True))[0])
        for block, scale in zip(blocks, scales, strict=True)
    )
