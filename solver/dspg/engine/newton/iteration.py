"""Proximal Newton steps.

DSPG's projected step with step length σ, taken with the gradient at its own end point, is the proximal point method
on the dual. It converges at a rate that σ sets, whatever the conditioning. The end point's X minimises

    φ(x) = cost·x − Σ a logdet X + max over z⁺ of [z⁺·Qx − f*(z⁺) − ‖z⁺ − z‖² / 2σ],

whose gradient is W(z⁺) − aX⁻¹ with z⁺ = P(z + σQx). Semismooth Newton steps, with a dense Hessian, minimise φ.
Known zeros are not unknowns here: their multipliers simply cancel the gradient.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dspg.engine.factors import scaled_block
from dspg.engine.recovery import recover
from dspg.engine.workspace import Workspace
from dspg.model.model import Model
from dspg.numerics import lapack, vectors
from dspg.numerics.arrays import Floats

MOST_UNKNOWNS = 3000
_LONGEST_STEP = 1e15
_MOST_INNER_STEPS = 40
_PATIENCE = 8


@dataclass
class _Point:
    x: Floats
    inverse: Floats
    unprojected: Floats
    z: Floats
    gradient: Floats


def unknowns(model: Model) -> int:
    return model.layout.length - (len(model.zeros.map) if model.zeros else 0)


class ProximalNewton:
    value_error = math.inf

    def __init__(self, model: Model, workspace: Workspace, z: Floats, x: Floats, value: float) -> None:
        self._model, self._workspace = model, workspace
        self._is_free = np.ones(model.layout.length, dtype=bool)
        self._held = slice(0, 0)
        if model.zeros:
            self._is_free[model.zeros.map.as_matrix(len(x)).indices] = False
            self._held = model.part_of(model.zeros)
        self._maps = [term.map.as_matrix(len(x))[:, np.flatnonzero(self._is_free)] for term in model.terms]
        self._doubling = model.layout.counts("all", keep_zeros=True).astype(float)
        self._step, self._metric = 10.0, np.empty_like(z)
        self._least_move, self._idle = math.inf, 0
        self.value, self.residual = value, math.inf
        x = x * self._is_free
        while workspace.double.factor(x, doubled=False) is None:
            x[self._doubling == 2] /= 2
        self._recentre(z.copy(), x)

    def advance(self) -> bool:
        """One Newton step; and if φ is then minimised closely enough, one proximal step."""
        if self._idle >= _PATIENCE:
            return False
        if self.residual == 0:
            self._recentre(self._point.z, self._point.x)
        direction = self._newton_direction()
        if direction is None:
            return False
        decrement = -float(self._point.gradient @ direction)
        moved = self._search_line(direction, decrement)
        self._inner_steps += 1
        change = self._point.z - self._centre
        change[self._held] = 0
        move = float(self._metric @ np.square(change)) / self._step
        minimised = decrement <= 0.05 * min(move, self._model.block_weights.min()) + (1e-18 if move else 1e-6)
        self.residual = math.inf
        if minimised or not moved or self._inner_steps >= _MOST_INNER_STEPS:
            self._finish_proximal_step(move, minimised)
        return True

    def primal_points(self) -> Iterator[Floats]:
        """A long step tells tiny entries from zeros better; a short one suffers less from rounding."""
        for step in (1.0, math.sqrt(self._step), self._step):
            yield recover(self._model, self._point.z, self._point.x, step)

    def dual_point(self) -> Floats:
        return self._point.z

    def _finish_proximal_step(self, move: float, minimised: bool) -> None:
        self.residual = 0.0  # asks for the certificate
        z = self._point.z
        logdets = self._workspace.double.factor(self._model.dual_matrix(z), doubled=True)
        value = -math.inf if logdets is None else self._model.dual_objective(z, logdets)
        improved = value > self.value + 1e-12 * abs(self.value) or move < 0.5 * self._least_move
        self._idle = 0 if improved else self._idle + 1
        self.value, self._least_move = max(self.value, value), min(self._least_move, move)
        growth = 0.1 if not minimised else 10.0 if self._inner_steps <= 6 else 3.0
        self._step = min(max(self._step * growth, 1.0), _LONGEST_STEP)

    def _recentre(self, z: Floats, x: Floats) -> None:
        self._centre, self._inner_steps = z, 0
        self._model.fill_metric(self._model.curvature(x[self._model.layout.diagonal]), self._metric)
        point = self._point_at(x)
        if point is None:
            raise FloatingPointError("X is positive definite only by rounding")
        self._point = point

    def _point_at(self, x: Floats) -> _Point | None:
        model, factors = self._model, self._workspace.double
        if factors.factor(x, doubled=False) is None:
            return None
        inverse = np.empty_like(x)
        factors.invert(model.block_weights, inverse)
        unprojected = model.arguments(x)
        vectors.gradient_step(self._centre, unprojected, self._metric, self._step, unprojected)
        z = unprojected.copy()
        model.project(z, self._metric, self._step)
        z[self._held] = 0
        gradient = model.dual_matrix(z) - self._doubling * inverse
        z[self._held] = -gradient[~self._is_free]
        return _Point(x, inverse, unprojected, z, gradient * self._is_free)

    def _search_line(self, direction: Floats, decrement: float) -> bool:
        """Bisect on φ's slope, which stays accurate where differences of φ are lost in rounding."""
        low, high, share, best = 0.0, 1.0, 1.0, None
        for _ in range(60):
            point = self._point_at(self._point.x + share * direction)
            slope = math.inf if point is None else float(point.gradient @ direction)
            if slope <= 0.1 * decrement:
                low, best = share, point
                if share == 1 or slope >= -0.3 * decrement or high - low < 1e-6 * high:
                    break
            else:
                high = share
            share = (low + high) / 2 if low else high / 4
        self._point = best or self._point
        return best is not None

    def _newton_direction(self) -> Floats | None:
        hessian = self._hessian()
        scale = 1 / np.sqrt(hessian.diagonal())
        hessian *= scale
        hessian *= scale[:, None]
        for damping in (0.0, 1e-14, 1e-12, 1e-9):
            factor = hessian.copy()
            np.fill_diagonal(factor, 1 + damping)
            if lapack.cholesky(factor):
                scaled, direction = -scale * self._point.gradient[self._is_free], np.zeros(len(self._is_free))
                lapack.solve_from_factor(factor, scaled)
                direction[self._is_free] = scale * scaled
                return direction if np.isfinite(direction).all() else None
        return None

    def _hessian(self) -> Floats:
        """a · X⁻¹ ⊗ X⁻¹ on the packed entries, plus σ Qᵀ P′ Q."""
        model, point = self._model, self._point
        hessian = np.zeros((unknowns(model),) * 2)
        start = 0
        for block, weight in zip(model.layout.blocks, model.block_weights, strict=True):
            inverse = scaled_block(point.inverse[block.entries], np.ones(block.size), doubled=False)
            free = self._is_free[block.entries]
            i, j = (each[free] for each in np.triu_indices(block.size))
            rows_i, rows_j, doubling = inverse[i], inverse[j], self._doubling[block.entries][free]
            products = rows_i[:, i] * rows_j[:, j] + rows_i[:, j] * rows_j[:, i]
            own, start = slice(start, start + len(i)), start + len(i)
            hessian[own, own] = products * np.outer(doubling, doubling / (2 * weight))
        for (term, part), matrix in zip(model.parts(), self._maps, strict=True):
            if term is model.zeros:
                continue
            slope = term.penalty.derivative(point.unprojected[part], point.z[part], self._metric[part], self._step)
            stiffness = matrix.T @ (scipy.sparse.diags_array(slope.diagonal) @ matrix)
            if slope.low_rank is not None:
                columns = matrix.T @ slope.low_rank
                stiffness -= columns @ columns.T
            hessian += self._step * stiffness.toarray()
        return hessian
