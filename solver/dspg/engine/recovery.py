"""From a dual iterate to a primal point with exact structure.

X = μW⁻¹ has no exact zeros or ties, and meets the constraints only in the limit. But each term's projection shows
the structure of the solution: what stays inside its ball vanishes, what the projection pools is equal. X is moved to
the nearest point with all that structure, which also makes the gap fall as the square of the error.
"""

import numpy as np

from dspg.model.model import Model
from dspg.numerics import vectors
from dspg.numerics.arrays import Floats


def recover(model: Model, z: Floats, x: Floats, step: float = 1.0, margin: float = 0.0) -> Floats:
    """The structure is that of a projected gradient step of this length, on dual sets that are wider by this share."""
    curvature, metric, v = model.curvature(x[model.layout.diagonal]), np.empty_like(z), model.arguments(x)
    model.fill_metric(curvature, metric)
    if step != 1:
        metric /= step
    vectors.gradient_step(z, v, metric, 1.0, v)
    if model.nesting:
        model.nesting.combine(z, v)
    if margin:
        v /= 1 + margin
    face, point = model.constraint_face(), x.copy()
    for term in filter(None, model.regularizers):
        part = model.part_of(term)
        term.map.impose(term.penalty.structure(v[part], metric[part]), face, point)
    del metric, v  # the projection needs room of its own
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
