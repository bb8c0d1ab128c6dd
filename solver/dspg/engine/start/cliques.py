"""Exact evidence for borderline cases: a set of variables on which a matrix is fully known, and not definite."""

import numpy as np

from dspg.numerics.arrays import Floats, Mask


def indefinite_clique(matrix: Floats, known: Mask, suspicion: Floats) -> np.ndarray | None:
    """Variables whose entries are all known and whose submatrix is singular to working precision, or indefinite.

    The search is greedy, from the most suspect variable down, so it may miss one.
    """
    order = np.argsort(-suspicion)
    for seed in order[:5]:
        allowed, chosen = known.diagonal().copy(), []
        for variable in (seed, *order):
            if allowed[variable]:
                chosen.append(variable)
                allowed &= known[variable]
                allowed[variable] = False
        if chosen and (culprits := _culprits(matrix[np.ix_(chosen, chosen)])) is not None:
            return np.sort(np.array(chosen)[culprits])
    return None


def _culprits(matrix: Floats) -> Mask | None:
    diagonal = matrix.diagonal()
    if (diagonal <= 0).any():
        return diagonal <= 0
    values, vectors = np.linalg.eigh(matrix / np.sqrt(np.outer(diagonal, diagonal)))
    if values[0] > 8 * np.finfo(float).eps * np.sqrt(len(matrix)) * values[-1]:
        return None
    return np.abs(vectors[:, 0]) > 1e-6
