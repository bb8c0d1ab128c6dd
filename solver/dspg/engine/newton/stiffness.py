"""The terms' part of the Newton system: K = σ Qᵀ P′ Q, with P′ the derivative of their projections."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from dspg.model.maps import Selection
from dspg.model.model import Model
from dspg.numerics.arrays import Floats
from dspg.penalties.base import Derivative

Operator = Callable[[Floats], Floats]

_MOST_NONZEROS = 10_000_000


class OutOfReach(Exception):
    """Rounding, or the size of a factor, puts a Newton step out of reach."""


class Stiffness:
    """K = diag(diagonal) + rowsᵀ · diag(signs) · rows"""

    def __init__(self, model: Model, slopes: list[Derivative | None], step: float) -> None:
        """`slopes` has an item for each term, and None for one to leave out."""
        length, root = model.layout.length, math.sqrt(step)
        self.diagonal, rows, signs = np.zeros(length), [scipy.sparse.csr_array((0, length))], [np.zeros(0)]
        for term, slope in zip(model.terms, slopes, strict=True):
            if slope is None:
                continue
            if isinstance(term.map, Selection):
                factors = step if term.map.coefficients is None else step * term.map.coefficients
                term.map.add_transposed(factors * slope.diagonal, self.diagonal)
            else:
                stiff = np.flatnonzero(slope.diagonal)
                rows.append(term.map.as_matrix(length)[stiff])
                rows[-1].data *= np.repeat(root * np.sqrt(slope.diagonal[stiff]), np.diff(rows[-1].indptr))
                signs.append(np.ones(len(stiff)))
            if slope.low_rank is not None:
                rows.append(root * slope.low_rank.T @ term.map.as_matrix(length))
                signs.append(-np.ones(slope.low_rank.shape[1]))
        self._rows, self._signs = scipy.sparse.vstack(rows, format="csr"), np.concatenate(signs)
        self._columns = self._rows.T

    def times(self, vector: Floats) -> Floats:
        product = self.diagonal * vector
        return product + self._columns @ (self._signs * (self._rows @ vector)) if len(self._signs) else product

    def as_matrix(self, entries: np.ndarray) -> Floats:
        rows = self._rows[:, entries]
        matrix = (rows.T @ scipy.sparse.diags_array(self._signs) @ rows).toarray()
        matrix[np.diag_indices_from(matrix)] += self.diagonal[entries]
        return matrix

    def inverse_with(self, added: Floats) -> Operator:
        """(diag(added) + K)⁻¹, factored by entries or, with Woodbury's identity, by rows: whichever is sparser.

        An infinite item holds its entry at zero. Raises OutOfReach.
        """
        softness, rows = 1 / (added + self.diagonal), self._rows
        if not len(self._signs):
            return lambda vector: softness * vector
        by_entries, by_rows = (
            np.square(counts, dtype=float).sum() for counts in (np.diff(rows.indptr), np.bincount(rows.indices))
        )
        if min(by_entries, by_rows) > _MOST_NONZEROS + 20 * rows.nnz:
            raise OutOfReach
        if 2 * by_entries < by_rows:
            is_free, signed = softness > 0, self._columns @ scipy.sparse.diags_array(self._signs)
            diagonal = scipy.sparse.diags_array(np.where(is_free, added + self.diagonal, 1e200))
            factored = _solver(scipy.sparse.csr_array(diagonal + signed @ rows))
            return lambda vector: factored(vector) * is_free
        soft_rows = scipy.sparse.csr_array((rows.data * softness[rows.indices], rows.indices, rows.indptr), rows.shape)
        solve, soft_columns = _solver(scipy.sparse.diags_array(self._signs) + soft_rows @ self._columns), soft_rows.T
        return lambda vector: softness * vector - soft_columns @ solve(soft_rows @ vector)


def _solver(matrix: scipy.sparse.csr_array) -> Operator:
    """The matrix is definite on the rows of either sign, so any order of pivots serves."""
    if matrix.nnz > matrix.shape[0] ** 2 / 10:
        factors, pivots, failed = scipy.linalg.lapack.dgetrf(matrix.toarray())
        if failed:
            raise OutOfReach
        return lambda vector: scipy.linalg.lapack.dgetrs(factors, pivots, vector)[0]
    try:
        options = {"SymmetricMode": True}
        return scipy.sparse.linalg.splu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve
    except RuntimeError:
        raise OutOfReach from None
