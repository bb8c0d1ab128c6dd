"""Between the solver's multipliers and the dual point as users see it."""

import numpy as np

from dspg.model.maps import Selection
from dspg.model.model import Model, known_zeros
from dspg.model.term import Term
from dspg.request.arrays import Floats
from dspg.result import Dual


def to_report(model: Model, z: Floats) -> Dual:
    problem = model.problem

    def matrix(term: Term | None) -> Floats:
        total = np.zeros(model.layout.length)
        if term:
            term.map.add_transposed(z[model.part_of(term)], total)
        return shaped(model.layout.unpack(total, off_diagonal=0.5))

    def shaped(by_task: Floats) -> Floats:
        return by_task if problem.tasks else by_task[0]

    regularizers = [
        np.zeros(0) if term is None else matrix(term) if regularizer.dual_is_matrix else z[model.part_of(term)].copy()
        for regularizer, term in zip(problem.regularizers, model.regularizers, strict=True)
    ]
    zeros = None if known_zeros(problem) is None else matrix(model.zeros)
    linear = shaped(-z[model.part_of(model.linear)].reshape(model.layout.tasks, -1)) if model.linear else None
    return Dual(regularizers=regularizers, zeros=zeros, linear=linear)


def from_report(model: Model, dual: Dual) -> Floats:
    """Raises ValueError if the report does not fit the model, which must be whole and keep its known zeros."""
    layout, z = model.layout, np.zeros(model.dual_length)

    def read_matrix(term: Term, matrices: Floats) -> None:
        assert isinstance(term.map, Selection)
        each = list(matrices.reshape(layout.tasks, layout.size, layout.size))
        packed = layout.pack([(matrix + matrix.T) / 2 for matrix in each]) * layout.counts("all")
        z[model.part_of(term)] = term.map.invert_transposed(packed)

    for regularizer, term, given in zip(model.problem.regularizers, model.regularizers, dual.regularizers, strict=True):
        if term and given.size and regularizer.dual_is_matrix:
            read_matrix(term, given)
        elif term and given.size:
            z[model.part_of(term)] = given.reshape(len(term.map))
    if model.zeros and dual.zeros is not None:
        read_matrix(model.zeros, dual.zeros)
    if model.linear and dual.linear is not None:
        z[model.part_of(model.linear)] = -dual.linear.reshape(len(model.linear.map))
    return z
