"""One sweep of block coordinate ascent on the dual, a column of W at a time. W has a unit diagonal.

With the rest of W fixed, the best column j is W β, where β (with β_j = 0) solves the lasso

    minimise ½ βᵀWβ − βᵀc + Σ radius_i |β_i|,   c = column j of C.

β is sparse and changes little between sweeps. So it is solved on its active set alone, whose Gram matrix is small,
and one product W β then gives the column and shows who else must join.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dspg.numerics.compiled import inlined, kernel, span

Reals = NDArray[Any]

TOO_DENSE = -1.0
BROKEN = -2.0

_MOST_PASSES = 300
_MOST_ROUNDS = 30
_LANES = 8


class Columns(NamedTuple):
    """One block's state. Row j of `members` and `betas` holds `counts[j]` entries of column j's β."""

    matrix: Reals
    centres: Reals
    radii: Reals
    members: NDArray[np.uint32]
    betas: Reals
    counts: NDArray[np.int64]
    pivots: NDArray[np.float64]
    """1 − βᵀWβ, the Schur complement: X_jj is its reciprocal, and X_ij = −β_i X_jj."""


@kernel
def sweep(state: Columns, accuracy: float, leeway: float, relaxation: float, densest: float) -> float:
    """Returns Σ (ΔW_ij)² X_ii X_jj; TOO_DENSE if active sets exceed `densest` on average; or BROKEN.

    Each lasso is solved to `accuracy`. An entry that leaves its box by less than `leeway` joins in the next sweep.
    """
    matrix, size, room = state.matrix, len(state.matrix), state.members.shape[1]
    gram = np.empty((room + _LANES) ** 2, dtype=matrix.dtype)
    slopes, bounds = np.empty(room + _LANES, dtype=matrix.dtype), np.empty(room, dtype=matrix.dtype)
    column, excess = np.empty(size, dtype=matrix.dtype), np.empty(size, dtype=matrix.dtype)
    weights, candidates = (1 / state.pivots).astype(matrix.dtype), np.empty(size, dtype=np.uint32)
    change, work = 0.0, 0.0
    for j in range(size):
        members, betas, count = state.members[j], state.betas[j], state.counts[j]
        centres, radii = state.centres[j], state.radii[j]
        tolerance = accuracy * math.sqrt(state.pivots[j])
        for _ in range(_MOST_ROUNDS):
            _solve_lasso(matrix, centres, radii, members, betas, count, tolerance, gram, slopes, bounds, candidates)
            count = _drop_zeros(members, betas, count)
            _multiply(matrix, members, betas, count, column)
            worst = _find_excess(column, centres, radii, members, count, j, excess)
            if worst == 0:
                break
            if count == room:
                return TOO_DENSE
            count = _admit(excess, worst, members, betas, count, candidates)
            if worst <= leeway * math.sqrt(state.pivots[j]):
                break
        pivot = 1.0
        for a in range(count):
            pivot -= betas[a] * column[members[a]]
        if not pivot > 0:
            return BROKEN
        state.counts[j], state.pivots[j], weights[j] = count, pivot, 1 / pivot
        change += _store(matrix, column, centres, radii, members, betas, count, j, relaxation, weights) / pivot
        work += count * count
        if j >= 7 and work > (j + 1) * densest * densest:
            return TOO_DENSE
    return change


@inlined
def _solve_lasso(
    matrix: Reals,
    centres: Reals,
    radii: Reals,
    members: NDArray[np.uint32],
    betas: Reals,
    count: int,
    tolerance: float,
    gram: Reals,
    slopes: Reals,
    bounds: Reals,
    order: NDArray[np.uint32],
) -> None:
    """Coordinate descent, in a new order on each pass: a fixed one crawls where all variables share a factor.

    Rows of the Gram matrix are padded, so that their loops have no scalar remainder.
    """
    width = np.uint64((count + _LANES - 1) // _LANES * _LANES)
    for a in span(0, count):
        i, row, fitted = members[a], a * width, matrix.dtype.type(0)
        for b in span(0, count):
            gram[row + b] = matrix[i, members[b]]
        for b in span(0, count):
            fitted += gram[row + b] * betas[b]
        for b in span(count, width):
            gram[row + b] = 0
        slopes[a], bounds[a] = centres[i] - fitted, radii[i]
    slopes[count:width] = 0
    for place in range(count):
        order[place] = place
    seed = np.uint32(count)
    for done in range(_MOST_PASSES):
        largest = matrix.dtype.type(0)
        if done:
            seed = _shuffle(order, count, seed)
        for place in span(0, count):
            a = order[place]
            free = betas[a] + slopes[a]
            beta = free - min(max(free, -bounds[a]), bounds[a])
            step, row = beta - betas[a], a * width
            if step != 0:
                betas[a] = beta
                largest = max(largest, abs(step))
                for b in span(0, width):
                    slopes[b] -= step * gram[row + b]
        if largest <= tolerance:
            break


@inlined
def _shuffle(order: NDArray[np.uint32], count: int, seed: np.uint32) -> np.uint32:
    """Fisher and Yates's, on a linear congruential generator. Returns the next seed."""
    for a in span(1, count):
        seed = np.uint32(seed * np.uint32(1664525) + np.uint32(1013904223))
        b = (np.uint64(seed) * (a + np.uint64(1))) >> np.uint64(32)
        order[a], order[b] = order[b], order[a]
    return seed


@inlined
def _drop_zeros(members: NDArray[np.uint32], betas: Reals, count: int) -> int:
    kept = 0
    for a in range(count):
        members[kept], betas[kept] = members[a], betas[a]
        kept += betas[a] != 0
    return kept


@inlined
def _multiply(matrix: Reals, members: NDArray[np.uint32], betas: Reals, count: int, column: Reals) -> None:
    """column = W β, four rows at a time to save on loads and stores."""
    for i in range(len(column)):
        column[i] = 0
    for a in range(0, count - 3, 4):
        r0, r1, r2, r3 = members[a], members[a + 1], members[a + 2], members[a + 3]
        b0, b1, b2, b3 = betas[a], betas[a + 1], betas[a + 2], betas[a + 3]
        for i in range(len(column)):
            column[i] += b0 * matrix[r0, i] + b1 * matrix[r1, i] + b2 * matrix[r2, i] + b3 * matrix[r3, i]
    for a in range(count - count % 4, count):
        r0, b0 = members[a], betas[a]
        for i in range(len(column)):
            column[i] += b0 * matrix[r0, i]


@inlined
def _find_excess(
    column: Reals, centres: Reals, radii: Reals, members: NDArray[np.uint32], count: int, j: int, excess: Reals
) -> float:
    """How far each inactive entry lies outside its box, and the worst of these."""
    for i in range(len(column)):
        excess[i] = abs(column[i] - centres[i]) - radii[i]
    for a in range(count):
        excess[members[a]] = 0
    excess[j] = 0
    outside = 0
    for i in range(len(column)):
        outside += excess[i] > 0
    worst = 0.0
    if outside:
        for i in range(len(column)):
            if excess[i] > worst:
                worst = excess[i]
    return worst


@inlined
def _admit(
    excess: Reals, worst: float, members: NDArray[np.uint32], betas: Reals, count: int, candidates: NDArray[np.uint32]
) -> int:
    """Add the worst offenders. Most of the others stop offending once these are in."""
    found = 0
    for i in range(len(excess)):
        if excess[i] > 0:
            candidates[found] = i
            found += 1
    allowed, least = min(max(16, count), len(members) - count), 0.0
    while found > allowed and least < 0.99 * worst:
        least += (worst - least) / 6
        kept = 0
        for c in range(found):
            candidates[kept] = candidates[c]
            kept += excess[candidates[c]] >= least
        found = kept
    for c in range(min(found, allowed)):
        members[count + c], betas[count + c] = candidates[c], 0
    return count + min(found, allowed)


@inlined
def _store(
    matrix: Reals,
    column: Reals,
    centres: Reals,
    radii: Reals,
    members: NDArray[np.uint32],
    betas: Reals,
    count: int,
    j: int,
    relaxation: float,
    weights: Reals,
) -> float:
    """Over-relax the free entries, put the active ones exactly on their bounds, and write row and column j."""
    factor, change = matrix.dtype.type(relaxation), matrix.dtype.type(0)
    for i in range(len(column)):
        relaxed = matrix[j, i] + factor * (column[i] - matrix[j, i])
        column[i] = min(max(relaxed, centres[i] - radii[i]), centres[i] + radii[i])
    for a in range(count):
        if betas[a] != 0:
            i = members[a]
            column[i] = centres[i] - radii[i] if betas[a] > 0 else centres[i] + radii[i]
    column[j] = 1
    for i in range(len(column)):
        change += weights[i] * (column[i] - matrix[j, i]) * (column[i] - matrix[j, i])
        matrix[j, i] = column[i]
    for i in range(len(column)):
        matrix[i, j] = column[i]
    return change
