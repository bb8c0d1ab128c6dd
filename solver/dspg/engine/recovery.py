"""From a dual iterate to a primal point with exact structure.

X = μW⁻¹ has no exact zeros or ties, and meets the constraints only in the limit. But each term's projection shows
the structure of the solution: what stays inside its ball vanishes, what the projection pools is equal. X is moved to
the nearest point with all that structure, which also makes the gap fall as the square of the error.
"""

import numpy as np

from dspg.engine import vectors
from dspg.model.model import Model
from dspg.request.arrays import Floats


def recover(model: Model, z: Floats, x: Floats, step: float = 1.0, slack: float = 0.0) -> Floats:
    """Judged by a projected step of this length. `slack` counts multipliers that near their bound as inside."""
    curvature = model.curvature(x[model.layout.diagonal])
    face, point = model.constraint_face(), x.copy()
    for term in filter(None, model.regularizers):
        multipliers = z[model.part_of(term)]
        metric = term.map.apply_squared(curvature, np.empty_like(multipliers))
        term.penalty.simplify_metric(metric)
        if step != 1:
            metric /= step
        v = term.arguments(x)
        vectors.gradient_step(multipliers * (1 - slack) if slack else multipliers, v, metric, 1.0, v)
        term.map.impose(term.penalty.structure(v, metric), face, point)
    face.project(point, curvature)
    return point


def onto_constraints(model: Model, x: Floats, homogeneous: bool = False) -> Floats:
    """The nearest point with A(X) = b, or with A(X) = 0."""
    point = x.copy()
    model.constraint_face(homogeneous).project(point, model.curvature(x[model.layout.diagonal]))
    return point


def entry_sizes(model: Model, x: Floats) -> Floats:
    """About √(X_ii X_jj): the scale against which an entry's error counts."""
    return np.sqrt(model.curvature(np.abs(x[model.layout.diagonal])) * model.block_weights.min())
