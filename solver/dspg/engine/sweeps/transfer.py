"""Between packed vectors and the dense, scaled matrices that sweeps work on."""

from typing import Any

import numpy as np

from dspg.engine.sweeps.state import Columns
from dspg.numerics.arrays import Floats
from dspg.numerics.compiled import kernel


@kernel
def shrink(state: Columns) -> float:
    """Start without edges, at W = C − s · (C's penalised off-diagonal). Returns s: the most that the box allows."""
    radii, share = state.radii, state.radii.dtype.type(1)
    for centres in state.centres:
        for i in range(len(radii)):
            sizes, limits = centres[i, i + 1 :], radii[i, i + 1 :]
            for j in range(len(sizes)):
                if share * abs(sizes[j]) > limits[j] > 0:
                    share = limits[j] / abs(sizes[j])
    for k, weight in enumerate(state.weights):
        matrix, centres = state.matrix[k], state.centres[k]
        for i in range(len(radii)):
            for j in range(len(radii)):
                matrix[i, j] = centres[i, j] - share * centres[i, j] if radii[i, j] > 0 else centres[i, j]
            matrix[i, i] = centres[i, i] + radii[i, i]
            state.counts[i], state.diagonal[i, k] = 0, weight / matrix[i, i] if matrix[i, i] > 0 else weight
    return share


@kernel
def load_primal(packed: Floats, scale: Floats, state: Columns) -> None:
    """As many edges of X, which is tasks × entries, as there is room for. Sweeps mend whatever is wrong with them."""
    size, tasks, room = state.values.shape
    state.counts[:], start = 0, 0
    for i in range(size):
        for k in range(tasks):
            value = packed[k, start] / scale[i] ** 2
            state.diagonal[i, k] = value if value > 0 else state.weights[k]
        for j in range(i + 1, size):
            is_edge = False
            for k in range(tasks):
                is_edge |= packed[k, start + j - i] != 0
            if is_edge and state.counts[i] < room and state.counts[j] < room and state.radii[i, j] < np.inf:
                for one, other in ((i, j), (j, i)):
                    state.members[one, state.counts[one]] = other
                    for k in range(tasks):
                        state.values[one, k, state.counts[one]] = packed[k, start + j - i] / (scale[i] * scale[j])
                    state.counts[one] += 1
        start += size - i


@kernel
def store_primal(state: Columns, k: int, scale: Floats, packed: Floats) -> None:
    """One task's X, into a packed block of zeros. Each entry is the mean of what its two columns say."""
    size = len(scale)
    for j in range(size):
        packed[j * (2 * size - j + 1) // 2] = state.diagonal[j, k] * scale[j] * scale[j]
        for a in range(state.counts[j]):
            i: Any = np.int64(state.members[j, a])
            low, high = min(i, j), max(i, j)
            packed[low * (2 * size - low - 1) // 2 + high] += state.values[j, k, a] * (scale[j] * scale[i] / 2)


@kernel
def store_dual(state: Columns, k: int, scale: Floats, x: Floats, packed: Floats) -> None:
    """One task's W − C, packed, plus a gradient step. Its projection then lies exactly on the face that X calls for."""
    start, deviations, step = 0, 1 / scale, 1 / state.weights.mean()
    for i in range(len(scale)):
        target, gradient, others = packed[start:], x[start:], deviations[i:]
        row, centres = state.matrix[k, i, i:], state.centres[k, i, i:]
        for j in range(len(others)):
            unit = deviations[i] * others[j]
            target[j] = 2 * unit * (np.float64(row[j]) - centres[j] + step * unit * gradient[j])
        target[0] /= 2
        start += len(others)
