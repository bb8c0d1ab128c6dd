"""Fit an earlier answer to a new problem. Any feasible dual point leads to the same certificate, so no start harms."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dspg.engine.certificate import Certificate
from dspg.engine.start.search import Start, easy_starts
from dspg.engine.start.shrinkage import variance_units
from dspg.engine.workspace import Workspace
from dspg.fitting.dual_report import from_report
from dspg.fitting.posing import Posed
from dspg.model.model import Model
from dspg.notice import Notice
from dspg.numerics.arrays import Floats
from dspg.numerics.threads import threads_for
from dspg.request.warm_start import WarmStart
from dspg.results.result import Dual


class _DoesNotFit(Exception):
    """Its text says why."""


def dropped(reason: str) -> Notice:
    return Notice(code="warm_start_dropped", detail=f"`warm_start` was not used: {reason}. The answer is unaffected.")


def adapt(posed: Posed) -> tuple[Start | None, list[Notice]]:
    """The problem's `warm_start` in the model's terms, and what the user should know of it."""
    model, given = posed.model, posed.problem.warm_start
    if not isinstance(given, WarmStart):
        return None, []
    try:
        with threads_for(model.layout.size), np.errstate(all="ignore"):
            precisions, covariances, repairs = _aligned(model, posed.problem.variables, given)
            x, matrix = _in_present_units(model, precisions, covariances)
            z = _best_dual(model, None if repairs else given.dual, matrix)
    except _DoesNotFit as reason:
        return None, [dropped(str(reason))]
    return Start([z], x), [Notice(code="warm_start_repaired", detail=f"`warm_start` {each}.") for each in repairs]


def _aligned(model: Model, names: list[str] | None, given: WarmStart) -> tuple[Floats, Floats, list[str]]:
    """X and X⁻¹ for each of the problem's tasks, over its variables. A new variable starts without edges."""
    size, tasks = model.layout.size, model.layout.tasks
    precisions, repairs = given.precision[None] if given.precision.ndim == 2 else given.precision, []
    if precisions.ndim != 3 or precisions.shape[1] != precisions.shape[2] or not np.isfinite(precisions).all():
        raise _DoesNotFit("its `precision` is not a square matrix of numbers")
    if len(precisions) not in (1, tasks):
        raise _DoesNotFit(f"it has {len(precisions)} tasks, and the problem {tasks}")
    if len(precisions) != tasks:
        repairs.append("has one task, which starts each of the problem's")
    by_name = names and given.variables and len(given.variables) == precisions.shape[1]
    places = {name: place for place, name in enumerate(given.variables or [])}
    new = [place for place, name in enumerate(names or []) if name in places] if by_name else []
    if not new and precisions.shape[1] != size:
        raise _DoesNotFit(f"it has {precisions.shape[1]} variables, the problem has {size}, and no names match")
    try:
        np.linalg.cholesky(precisions)
        pair = np.stack([precisions, np.linalg.inv(precisions)])
    except np.linalg.LinAlgError:
        raise _DoesNotFit("its `precision` is not positive definite") from None
    if names and new and names != given.variables:
        old = [places[names[place]] for place in new]
        pair, shared = np.tile(np.eye(size), (2, len(precisions), 1, 1)), pair[:, :, old][:, :, :, old]
        pair[:, :, np.array(new)[:, None], new] = shared
        repairs.append(f"has other variables or another order: {len(new)} of {size} were matched by name")
    precisions, covariances = np.broadcast_to(pair, (2, tasks, size, size))
    return precisions, covariances, repairs


def _in_present_units(model: Model, precisions: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """X and W, packed, and rescaled so that W has C's diagonal. The earlier problem may have had other units."""
    layout = model.layout
    variances = np.zeros(layout.length)
    variances[layout.diagonal] = variance_units(model)
    ratios = np.sqrt(np.einsum("kii->ki", layout.unpack(variances)) / np.einsum("kii->ki", covariances))
    factors = ratios[:, :, None] * ratios[:, None, :]
    matrix = layout.pack(list(covariances * factors)) * layout.counts("all", keep_zeros=True)
    return layout.pack(list(precisions / factors)), matrix


def _best_dual(model: Model, dual: Dual | None, matrix: Floats) -> Floats:
    """Of the points that the start suggests, the one with the highest bound, if it beats the usual start."""
    workspace, usual = Workspace(model.layout), next(easy_starts(model))
    floor = Certificate(model, workspace, 0.0).offer_dual(usual)
    certificate = Certificate(model, workspace, 0.0)
    suggestions = list(_suggestions(model, dual, matrix))
    for share in (1.0, 0.9, 0.5):
        for z in suggestions:
            certificate.offer_dual(share * z + (1 - share) * usual)
        if certificate.z is not None and certificate.dual >= floor - 1e-9 * max(1.0, abs(certificate.dual)):
            return certificate.z
    raise _DoesNotFit("it is further from the answer than the usual start" if floor > -math.inf else "it is infeasible")


def _suggestions(model: Model, dual: Dual | None, matrix: Floats) -> Iterator[Floats]:
    if dual is not None:
        with suppress(ValueError):  # it belongs to other regularizers
            if np.isfinite(z := from_report(model, dual)).all():
                yield model.into_dual_sets(z)
    if np.isfinite(matrix).all():
        yield model.deal_out(matrix - model.cost)
