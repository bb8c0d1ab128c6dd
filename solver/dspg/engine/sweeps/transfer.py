"""Between packed vectors and the dense, unit-diagonal matrices that sweeps work on."""

from typing import Any

import numpy as np

from dspg.engine.sweeps.columns import Columns, Reals
from dspg.numerics.arrays import Floats
from dspg.numerics.compiled import inlined, kernel, span


@kernel
def load(packed: Floats, scale: Floats, matrix: Reals) -> None:
    """A packed block with doubled off-diagonal entries, as a full matrix with a unit diagonal."""
    start = 0
    for i in range(len(scale)):
        source, others, row, factor = packed[start:], scale[i:], matrix[i, i:], scale[i] / 2
        for j in range(len(others)):
            row[j] = source[j] * factor * others[j]
        row[0] = 1
        start += len(others)
    _mirror(matrix)


@inlined
def _mirror(matrix: Reals) -> None:
    size, tile = len(matrix), 16
    for top in range(0, size, tile):
        for j in span(0, min(top + tile, size)):
            for i in span(max(top, np.int64(j) + 1), min(top + tile, size)):
                matrix[i, j] = matrix[j, i]


@kernel
def shrink(state: Columns) -> None:
    """W = C − s · (C's penalised off-diagonal), with the largest s ≤ 1 that the box allows."""
    matrix, centres, radii = state.matrix, state.centres, state.radii
    share = matrix.dtype.type(1)
    for i in range(len(matrix)):
        sizes, limits = centres[i, i + 1 :], radii[i, i + 1 :]
        for j in range(len(sizes)):
            if share * abs(sizes[j]) > limits[j] > 0:
                share = limits[j] / abs(sizes[j])
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] = centres[i, j] - share * centres[i, j] if radii[i, j] > 0 else centres[i, j]
        matrix[i, i] = 1


@kernel
def load_primal(packed: Floats, scale: Floats, state: Columns) -> None:
    """The βs that a packed X implies, as many as there is room for. Sweeps mend whatever is wrong with them."""
    size, room = state.members.shape
    factors, start = np.empty(size), 0
    for j in range(size):
        factors[j] = -scale[j] / packed[start] if packed[start] > 0 else 0.0
        state.pivots[j], state.counts[j] = 1, 0
        start += size - j
    start = 0
    for i in range(size):
        for j in range(i + 1, size):
            value = packed[start + j - i]
            if value != 0 and state.counts[i] < room and state.counts[j] < room:
                state.members[i, state.counts[i]], state.members[j, state.counts[j]] = j, i
                state.betas[i, state.counts[i]] = value * factors[i] / scale[j]
                state.betas[j, state.counts[j]] = value * factors[j] / scale[i]
                state.counts[i] += 1
                state.counts[j] += 1
        start += size - i


@kernel
def store_dual(state: Columns, scale: Floats, radii: Floats, packed: Floats) -> None:
    """W − C, packed. An entry on its bound in float32 goes exactly on its bound in float64."""
    start, deviations = 0, 1 / scale
    for i in range(len(scale)):
        target, limits, others = packed[start:], radii[start:], deviations[i:]
        row, centres, widths = state.matrix[i, i:], state.centres[i, i:], state.radii[i, i:]
        for j in range(len(others)):
            inside = (np.float64(row[j]) - centres[j]) * 2 * deviations[i] * others[j]
            value = limits[j] if row[j] >= centres[j] + widths[j] else inside
            target[j] = -limits[j] if row[j] <= centres[j] - widths[j] else value
        target[0] = limits[0]
        start += len(others)


@kernel
def store_primal(state: Columns, scale: Floats, weight: float, packed: Floats) -> None:
    """X from the βs, into a packed block of zeros. Each entry is the mean of what its two columns say."""
    size = len(scale)
    for j in range(size):
        diagonal = weight * scale[j] / state.pivots[j]
        packed[j * (2 * size - j + 1) // 2] = diagonal * scale[j]
        for a in range(state.counts[j]):
            i: Any = np.int64(state.members[j, a])
            low, high = min(i, j), max(i, j)
            packed[low * (2 * size - low - 1) // 2 + high] -= state.betas[j, a] * diagonal * scale[i] / 2
