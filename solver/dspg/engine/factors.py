"""Cholesky factors and inverses of packed blocks."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dspg.model.layout import Layout
from dspg.numerics import lapack
from dspg.numerics.arrays import Floats
from dspg.numerics.compiled import kernel


class Factors:
    """Room for every block's factor. Blocks are scaled to a unit diagonal, so float32 serves in any units."""

    def __init__(self, layout: Layout, dtype: DTypeLike = np.float64) -> None:
        self.layout = layout
        self.rounding = float(np.finfo(dtype).eps)
        self.matrices = [np.empty((block.size, block.size), dtype=dtype) for block in layout.blocks]
        self.scales = [np.empty(block.size) for block in layout.blocks]

    def factor(self, packed: Floats, doubled: bool) -> Floats | None:
        """Each block's logdet, or None if one is not positive definite. `doubled` is how costs and W are packed."""
        logdets = np.empty(len(self.matrices))
        for number, (block, matrix, scale) in enumerate(
            zip(self.layout.blocks, self.matrices, self.scales, strict=True)
        ):
            if not find_scale(packed[block.entries], scale):
                return None
            load_scaled(packed[block.entries], scale, 0.5 if doubled else 1.0, matrix)
            if not lapack.cholesky(matrix):
                return None
            logdets[number] = _logdet(matrix, scale)
        return logdets if math.isfinite(logdets.sum()) else None

    def invert(self, multipliers: Floats, out: Floats) -> Floats:
        """Pack each factored block's inverse, times its multiplier. Returns each block's Σ M_ii (M⁻¹)_ii.

        That sum is n for a diagonal matrix and about the condition number otherwise: rounding errors of relative
        size ε in M move logdet M by ε times as much.
        """
        sensitivities = np.empty(len(self.matrices))
        for number, (block, matrix, scale) in enumerate(
            zip(self.layout.blocks, self.matrices, self.scales, strict=True)
        ):
            lapack.invert_from_factor(matrix)
            sensitivities[number] = _store_unscaled(matrix, scale, multipliers[number], out[block.entries])
        return sensitivities


def scaled_block(packed: Floats, scale: Floats, doubled: bool) -> Floats:
    """One block, times scale_i · scale_j, as a full symmetric matrix."""
    matrix = np.zeros((len(scale), len(scale)))
    load_scaled(packed, scale, 0.5 if doubled else 1.0, matrix)
    return matrix + np.triu(matrix, 1).T


@kernel
def find_scale(packed: Floats, scale: Floats) -> bool:
    start = 0
    for i in range(len(scale)):
        if not 0 < packed[start] < math.inf:
            return False
        scale[i] = 1 / math.sqrt(packed[start])
        start += len(scale) - i
    return True


@kernel
def load_scaled(packed: Floats, scale: Floats, off_diagonal: float, matrix: NDArray[Any]) -> None:
    start = 0
    for i in range(len(scale)):
        source, others, row, factor = packed[start:], scale[i:], matrix[i, i:], off_diagonal * scale[i]
        for j in range(len(others)):
            row[j] = source[j] * factor * others[j]
        row[0] = source[0] * scale[i] * scale[i]
        start += len(others)


@kernel
def _logdet(factor: NDArray[Any], scale: Floats) -> float:
    total = 0.0
    for i in range(len(scale)):
        total += 2 * math.log(factor[i, i] / scale[i])
    return total


@kernel
def _store_unscaled(inverse: NDArray[Any], scale: Floats, multiplier: float, packed: Floats) -> float:
    start, trace = 0, 0.0
    for i in range(len(scale)):
        target, others, row, factor = packed[start:], scale[i:], inverse[i, i:], multiplier * scale[i]
        for j in range(len(others)):
            target[j] = row[j] * factor * others[j]
        trace += row[0]
        start += len(others)
    return trace
