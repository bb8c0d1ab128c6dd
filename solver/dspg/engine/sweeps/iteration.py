"""Column sweeps as an iteration that the driver can run and certify."""

import math
from collections.abc import Iterator

import numpy as np

from dspg.engine.start.search import Start
from dspg.engine.sweeps import transfer
from dspg.engine.sweeps.columns import Columns, sweep
from dspg.model.layout import Block, Layout
from dspg.model.model import Model
from dspg.model.term import Term
from dspg.numerics import lapack
from dspg.numerics.arrays import Floats
from dspg.penalties.box import Box

_RELAXATION = 1.3
# Each column's lasso is solved to this share of the last sweep's typical change.
_ACCURACY_SHARE = 0.2
_FIRST_ACCURACY = 3e-3
_FIRST_WARM_ACCURACY = 3e-4
_PATIENCE = 12
# A sweep's change is mostly error already mended: about this share of it is still to come.
_GAP_SHARE = 0.01
# The least change of W, for each entry, that each precision can still resolve.
_RESOLUTION = {np.dtype(np.float32): 2e-7, np.dtype(np.float64): 1e-15}


def applies_to(model: Model) -> bool:
    """Whether the dual set is a box around C."""
    boxes = all(term.is_matrix and isinstance(term.penalty, Box) for term in model.regularizers if term)
    return boxes and bool(model.terms) and not model.linear


def box_radii(layout: Layout, terms: list[Term]) -> Floats:
    """How far these terms together let each packed entry of W stray from C."""
    radii = np.zeros(layout.length)
    for term in terms:
        bounds = term.penalty.radii if isinstance(term.penalty, Box) else np.full(len(term.map), np.inf)
        term.map.add_transposed(bounds, radii)
    return radii


def _densest(size: int) -> float:
    """The size of active set past which a sweep's Gram matrices cost more than DSPG's factorisations.

    It grows more slowly than the block, since large Gram matrices leave the cache while LAPACK gains speed.
    """
    return max(min(size / 2.3, 11 * math.sqrt(size)), 64.0)


class Sweeps:
    """`value` is the dual objective at the start: a sweep raises it, but only a factorisation could say how far."""

    value_error = math.inf

    def __init__(self, model: Model) -> None:
        self._model, self._radii = model, box_radii(model.layout, model.terms)
        self._blocks = [_BlockSweeps(block, model.cost, self._radii) for block in model.layout.blocks]
        self.value, self.residual = -math.inf, math.inf
        self._least_residual, self._idle = math.inf, 0

    @classmethod
    def begin(cls, model: Model, start: Start | None) -> "Sweeps | None":
        """None if the start shows the graph to be too dense, or no W at hand is positive definite."""
        if start and any(
            2 * np.count_nonzero(start.x[block.entries] != 0) / block.size - 2 > _densest(block.size)
            for block in model.layout.blocks
        ):
            return None
        sweeps = cls(model)
        for z in [*(start.duals if start else []), None]:
            guess = None if start is None or z is None else (model.dual_matrix(z), start.x)
            logdets = np.array([each.start(guess) for each in sweeps._blocks])
            sweeps.value = model.dual_objective(np.zeros(0), logdets)
            if math.isfinite(sweeps.value):
                return sweeps
        return None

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
        shift = np.empty(self._model.layout.length)
        for each in self._blocks:
            transfer.store_dual(each.state, each.scale, self._radii[each.entries], shift[each.entries])
        return self._model.deal_out(shift)


class _BlockSweeps:
    def __init__(self, block: Block, cost: Floats, radii: Floats) -> None:
        self.entries, size = block.entries, block.size
        self._cost, self._radii = cost[block.entries], radii[block.entries]
        self.scale = 1 / np.sqrt(cost[block.diagonal] + radii[block.diagonal])
        self._densest = _densest(size)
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

    def start(self, guess: tuple[Floats, Floats] | None) -> float:
        """Take up a packed W and X, or else C shrunk. Returns logdet W, which is −∞ unless it is positive definite."""
        if guess:
            transfer.load(guess[0][self.entries], self.scale, self.state.matrix)
            transfer.load_primal(guess[1][self.entries], self.scale, self.state)
        else:
            transfer.shrink(self.state)
            self.state.counts[:] = 0
        self._accuracy = _FIRST_WARM_ACCURACY if guess else _FIRST_ACCURACY
        factor = self.state.matrix.copy()
        if not np.isfinite(self.scale).all() or not lapack.cholesky(factor):
            return -math.inf
        return 2 * float(np.log(factor.diagonal() / self.scale).sum())

    def sweep(self) -> bool:
        state = self.state
        change = sweep(state, self._accuracy, 10 * self._accuracy, _RELAXATION if self._done else 1.0, self._densest)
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
