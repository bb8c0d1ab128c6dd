"""Proofs that the objective has no lower bound.

A ray is a matrix R ⪰ 0 with A(R) = 0 along which C•R + penalty(R) ≤ 0: then X + tR stays feasible, and as t grows,
−logdet falls for ever while the rest does not rise.
"""

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from dspg.engine.factors import scaled_block
from dspg.engine.recovery import entry_sizes
from dspg.engine.start.cliques import indefinite_clique
from dspg.model.model import Model
from dspg.numerics.arrays import Floats


@dataclass
class Ray:
    task: int
    variables: np.ndarray
    """Those that weigh most in it."""
    needed_factor: float | None = None
    """The penalties must grow by more than this factor to close it; None if they do not touch it."""


def free_clique_ray(model: Model, x: Floats) -> Ray | None:
    """R = vvᵀ, with vᵀCv ≤ 0 and v on variables among which nothing is penalised or constrained.

    R lies in one block; or it is the same in every task, which a penalty on their differences does not see.
    """
    layout = model.layout
    maps = [term.map.as_matrix(layout.length) for term in model.terms]
    choices = [[block] for block in layout.blocks] + [layout.blocks] * (layout.tasks > 1 and not layout.is_split)
    for blocks in choices:
        first, ones = blocks[0], np.ones(blocks[0].size)
        touched = np.zeros(first.entries.stop - first.entries.start)
        for matrix in maps:
            seen = reduce(operator.add, (matrix[:, block.entries] for block in blocks))
            touched[seen.indices[seen.data != 0]] = 1
        covariance = scaled_block(np.sum([model.cost[block.entries] for block in blocks], axis=0), ones, doubled=True)
        free = scaled_block(touched, ones, doubled=False) == 0
        inflation = scaled_block(x[first.entries], ones, doubled=False).diagonal() * covariance.diagonal()
        if (clique := indefinite_clique(covariance, free, inflation)) is not None:
            return Ray(first.task, first.variables[clique])
    return None


def find_ray(model: Model, x: Floats) -> Ray | None:
    """Try X itself, and X on only those variables whose precision has grown the most."""
    layout = model.layout
    inflation = x[layout.diagonal] * model.cost[layout.diagonal]
    for least in (-1.0, inflation.max() / 1e4, inflation.max() / 30):
        kept = (inflation > least).astype(float)
        if least > 0 and kept.all():
            continue
        ray = _restricted(model, x, kept)
        if ray is None:
            continue
        loss = float(model.cost @ ray)
        penalty = sum(term.penalty.growth(term.arguments(ray)) for term in model.regularizers if term)
        if loss + penalty < -1e-12 * (np.abs(model.cost) @ np.abs(ray)):
            tasks = np.concatenate([np.full(block.size, block.task) for block in layout.blocks])
            variables = np.concatenate([block.variables for block in layout.blocks])
            task = tasks[inflation.argmax()]
            heavy = np.flatnonzero((tasks == task) & (inflation > inflation.max() / 4))
            return Ray(int(task), variables[heavy[np.argsort(-inflation[heavy])]], -loss / penalty if penalty else None)
    return None


def _restricted(model: Model, x: Floats, kept: Floats) -> Floats | None:
    """X on the kept variables, corrected to A(R) = 0; None unless that is positive definite on them."""
    layout = model.layout
    face, ray = model.constraint_face(homogeneous=True), x.copy()
    face.zero |= model.curvature(kept) == 0
    face.project(ray, model.curvature(x[layout.diagonal]))
    if model.broken_rows(ray, entry_sizes(model, ray), homogeneous=True).any():
        return None
    scales = layout.by_block(kept / np.sqrt(x[layout.diagonal]))
    for block, scale in zip(layout.blocks, scales, strict=True):
        matrix = scaled_block(ray[block.entries], scale, doubled=False)[np.ix_(scale > 0, scale > 0)]
        if len(matrix) and np.linalg.eigvalsh(matrix)[0] < 0:
            return None
    return ray
