"""Between the solver's multipliers and the dual point as users see it."""

import numpy as np

from dspg.fitting.posing import Posed
from dspg.model.maps import Selection
from dspg.model.model import Model
from dspg.model.term import Term
from dspg.numerics.arrays import Floats
from dspg.regularizers.l1 import L1
from dspg.results.result import Dual


def to_report(posed: Posed, z: Floats) -> Dual:
    problem, model, layout = posed.problem, posed.model, posed.model.layout
    # Between two blocks W is zero, so there the terms must cancel C between them.
    uncancelled = np.empty((layout.tasks, layout.size, layout.size) if layout.is_split else 0)
    for matrix, task, covariance in zip(uncancelled, problem.sources, posed.covariances, strict=False):
        np.multiply(covariance, -task.weight, out=matrix)

    def by_task(array: Floats) -> Floats:
        return array if problem.tasks else array[0]

    def as_matrix(term: Term | None, between_blocks: Floats | None) -> Floats:
        total = np.zeros(layout.length)
        if term:
            term.map.add_transposed(z[model.part_of(term)], total)
        return by_task(layout.unpack(total, off_diagonal=0.5, into=between_blocks))

    zeros = posed.known_zeros
    zeros_matrix = None if zeros is None else as_matrix(model.zeros, uncancelled * zeros if layout.is_split else None)
    if zeros is not None and layout.is_split:
        uncancelled *= ~zeros
    regularizers = []
    for regularizer, term in zip(problem.regularizers, model.regularizers, strict=True):
        if layout.is_split and isinstance(regularizer, L1):
            bounds, is_last = regularizer.bounds(), regularizer is problem.regularizers[-1]
            share = np.clip(uncancelled, -bounds, bounds, out=uncancelled if is_last else None)
            uncancelled = uncancelled if is_last else uncancelled - share
            regularizers.append(as_matrix(term, share))
        elif term is None:
            regularizers.append(np.zeros(0))
        else:
            regularizers.append(as_matrix(term, None) if term.is_matrix else z[model.part_of(term)].copy())
    linear = by_task(-z[model.part_of(model.linear)].reshape(layout.tasks, -1)) if model.linear else None
    return Dual(regularizers=regularizers, zeros=zeros_matrix, linear=linear)


def from_report(model: Model, dual: Dual) -> Floats:
    """Raises ValueError if the report does not fit the model. Entries that the model leaves out are ignored."""
    layout, z = model.layout, np.zeros(model.dual_length)

    def read_matrix(term: Term, matrices: Floats) -> None:
        assert isinstance(term.map, Selection)
        each = list(matrices.reshape(layout.tasks, layout.size, layout.size))
        packed = layout.pack([(matrix + matrix.T) / 2 for matrix in each]) * layout.counts("all", keep_zeros=True)
        z[model.part_of(term)] = term.map.invert_transposed(packed)

    for term, given in zip(model.regularizers, dual.regularizers, strict=True):
        if term and given.size and term.is_matrix:
            read_matrix(term, given)
        elif term and given.size:
            z[model.part_of(term)] = given.reshape(len(term.map))
    if model.zeros and dual.zeros is not None:
        read_matrix(model.zeros, dual.zeros)
    if model.linear and dual.linear is not None:
        z[model.part_of(model.linear)] = -dual.linear.reshape(len(model.linear.map))
    return z
