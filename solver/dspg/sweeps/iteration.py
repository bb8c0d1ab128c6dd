"""Column sweeps as an iteration that the driver can run and certify."""

import math
from collections.abc import Iterator

import numpy as np

from dspg.engine import lapack
from dspg.model.layout import Block
from dspg.model.model import Model
from dspg.penalties.box import Box
from dspg.request.arrays import Floats
from dspg.sweeps import transfer
from dspg.sweeps.columns import Columns, sweep

_RELAXATION = 1.3
# Each column's lasso is solved to this share of the last sweep's typical change.
_ACCURACY_SHARE = 0.15
_FIRST_ACCURACY = 3e-3
_PATIENCE = 12
# A sweep's change is mostly error already mended: about this share of it is still to come.
_GAP_SHARE = 0.01
# The least change of W, for each entry, that each precision can still resolve.
_RESOLUTION = {np.dtype(np.float32): 2e-7, np.dtype(np.float64): 1e-15}


def applies_to(model: Model) -> bool:
    """Whether the dual set is a box around C."""
    boxes = all(term.is_matrix and isinstance(term.penalty, Box) for term in model.regularizers if term)
    return boxes and bool(model.terms) and not model.linear


class Sweeps:
    """`value` is the dual objective at the start: a sweep raises it, but only a factorisation could say how far."""

    value_error = math.inf

    def __init__(self, model: Model) -> None:
        self._model = model
        self._radii = np.zeros(model.layout.length)
        for term in model.terms:
            bounds = term.penalty.radii if isinstance(term.penalty, Box) else np.full(len(term.map), np.inf)
            term.map.add_transposed(bounds, self._radii)
        self._blocks = [_BlockSweeps(block, model.cost, self._radii) for block in model.layout.blocks]
        logdets = np.array([each.start() for each in self._blocks])
        self.value = model.dual_objective(np.zeros(0), logdets)
        self.residual = math.inf
        self._least_residual, self._idle = math.inf, 0

    def advance(self) -> bool:
        # A block that is far ahead of the others rests.
        changes = np.array([each.change for each in self._blocks]) * self._model.block_weights
        for each, change in zip(self._blocks, changes, strict=True):
            if change >= changes.max() / (30 * len(changes)) and not each.sweep():
                return False
        self.residual = _GAP_SHARE * float(np.array([each.change for each in self._blocks]) @ self._model.block_weights)
        self._idle = 0 if self.residual < 0.5 * self._least_residual else self._idle + 1
        if self._idle == 0:
            self._least_residual = self.residual
        return self._idle < _PATIENCE

    def primal_points(self) -> Iterator[Floats]:
        x = np.zeros(self._model.layout.length)
        for each, weight in zip(self._blocks, self._model.block_weights, strict=True):
            transfer.store_primal(each.state, each.scale, weight, x[each.entries])
        yield x

    def dual_point(self) -> Floats:
        """W − C, dealt out to the terms, each taking what its own box holds."""
        model = self._model
        remainder, z = np.empty(model.layout.length), np.empty(model.dual_length)
        for each in self._blocks:
            transfer.store_dual(each.state, each.scale, self._radii[each.entries], remainder[each.entries])
        for term, part in model.parts():
            term.map.apply(remainder, z[part])
            if term is not model.terms[-1]:
                term.penalty.project(z[part], z[part], 1.0)
                term.map.add_transposed(-z[part], remainder)
        return z


class _BlockSweeps:
    def __init__(self, block: Block, cost: Floats, radii: Floats) -> None:
        self.entries, size = block.entries, block.size
        self._cost, self._radii = cost[block.entries], radii[block.entries]
        self.scale = 1 / np.sqrt(cost[block.diagonal] + radii[block.diagonal])
        # Past this, a sweep's Gram matrices cost more than DSPG's factorisations.
        self._densest = max(size / 3.5, 64.0)
        room = min(size, int(2 * self._densest))
        self.state = Columns(
            matrix=np.empty((size, size), dtype=np.float32),
            centres=self._dense(self._cost, np.float32),
            radii=self._dense(self._radii, np.float32),
            members=np.empty((size, room), dtype=np.uint32),
            betas=np.zeros((size, room), dtype=np.float32),
            counts=np.zeros(size, dtype=np.int64),
            pivots=np.ones(size),
        )
        self.change, self._accuracy, self._done = math.inf, _FIRST_ACCURACY, 0

    def start(self) -> float:
        """logdet W at the start; −∞ if W is not positive definite."""
        transfer.shrink(self.state)
        factor = self.state.matrix.copy()
        if not np.isfinite(self.scale).all() or not lapack.cholesky(factor):
            return -math.inf
        return 2 * float(np.log(factor.diagonal() / self.scale).sum())

    def sweep(self) -> bool:
        state = self.state
        change = sweep(state, self._accuracy, _RELAXATION if self._done else 1.0, self._densest)
        if change < 0:
            return False
        self._done += 1
        typical = math.sqrt(change) / float((1 / state.pivots).sum())
        resolution = _RESOLUTION[state.matrix.dtype]
        if resolution > 1e-10 and (typical < resolution or (change > self.change and typical < 100 * resolution)):
            self._use_double_precision()
        self._accuracy = min(self._accuracy, max(_ACCURACY_SHARE * typical, resolution))
        self.change = change
        return True

    def _use_double_precision(self) -> None:
        state = self.state
        self.state = state._replace(
            matrix=state.matrix.astype(np.float64),
            centres=self._dense(self._cost, np.float64),
            radii=self._dense(self._radii, np.float64),
            betas=state.betas.astype(np.float64),
        )

    def _dense(self, packed: Floats, dtype: type) -> np.ndarray:
        matrix: np.ndarray = np.empty((len(self.scale),) * 2, dtype=dtype)
        transfer.load(packed, self.scale, matrix)
        return matrix
