"""Split a graphical lasso into the connected components of its solution, before solving it.

If |weight · C_ij| ≤ λ_ij for every pair across a cut, the dual can cancel all of them. W is then block diagonal at the
optimum, and so is X.
"""

import numpy as np
from numpy.typing import NDArray

from dspg.numerics.arrays import Floats, Indices, read_only
from dspg.numerics.compiled import kernel

# Components are bundled into blocks of about this size, since each block costs a few Python calls a step.
_BUNDLE = 48


def split(covariances: list[Floats], weights: list[float], bounds: Floats | float) -> list[list[Indices]] | None:
    """Each task's blocks, or None if there is nothing to split. `bounds` is how far W_ij may stray from C_ij."""
    size = len(covariances[0])
    if size <= _BUNDLE:
        return None
    rows = read_only(bounds if isinstance(bounds, np.ndarray) else np.full((1, size), bounds))
    parts = [
        _bundle(*_components(read_only(matrix), weight, rows))
        for weight, matrix in zip(weights, covariances, strict=True)
    ]
    return parts if any(len(blocks) > 1 for blocks in parts) else None


def _bundle(order: Indices, ends: NDArray[np.int64]) -> list[Indices]:
    blocks: list[Indices] = []
    small: list[Indices] = []
    held = 0
    for start, stop in zip([0, *ends[:-1].tolist()], ends.tolist(), strict=True):
        if stop - start >= _BUNDLE:
            blocks.append(order[start:stop])
            continue
        if held + stop - start > _BUNDLE:
            blocks.append(np.concatenate(small))
            small, held = [], 0
        small.append(order[start:stop])
        held += stop - start
    return [np.sort(block) for block in blocks + ([np.concatenate(small)] if small else [])]


@kernel
def _components(matrix: Floats, weight: float, bounds: Floats) -> tuple[Indices, NDArray[np.int64]]:
    """Breadth-first search: the variables, component by component, and where each component ends.

    `bounds` has a row for each variable, or one row for all.
    """
    size = len(matrix)
    order, ends = np.arange(size).astype(np.uint32), np.empty(size, dtype=np.int64)
    reached, count = 0, 0
    for done in range(size):
        reached = max(reached, done + 1)
        row, limits = matrix[order[done]], bounds[order[done] if len(bounds) > 1 else 0]
        for place in range(reached, size):
            other = order[place]
            if abs(weight * row[other]) > limits[other]:
                order[place], order[reached] = order[reached], other
                reached += 1
        if reached == done + 1:
            ends[count] = reached
            count += 1
    return order, ends[:count]
