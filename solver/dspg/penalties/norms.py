"""Sums of ℓp norms over groups."""

import math

import numpy as np
import scipy.sparse

from dspg.numerics.arrays import Floats
from dspg.numerics.vectors import dot
from dspg.penalties.balls import Offsets, project_l1, project_l2
from dspg.penalties.base import Derivative, Penalty, Structure
from dspg.penalties.polynomial_ball import project_l3_or_l4
from dspg.penalties.power_ball import group_norms, project_lq


class GroupNorms(Penalty):
    """f(q) = Σ_g radii_g ‖q_g‖_p for p > 1, whose dual set is a ball ‖z_g‖_p* ≤ radii_g for each group.

    1/p + 1/p* = 1. Group g is the rows from offsets[g] up to offsets[g + 1]. Radii are positive.
    """

    def __init__(self, p: float, offsets: Offsets, radii: Floats) -> None:
        self._p, self._offsets, self._radii = p, offsets, radii
        self._dual_p = 1.0 if math.isinf(p) else p / (p - 1)
        self._sizes = np.diff(offsets)
        self._multipliers = np.zeros(len(radii))
        self._last = np.zeros(0 if self._dual_p in (1, 2) else offsets[-1])

    def value(self, q: Floats) -> float:
        return dot(self._radii, group_norms(q, self._offsets, self._p))

    def gauge(self, z: Floats) -> float:
        return float((group_norms(z, self._offsets, self._dual_p) / self._radii).max())

    def project(self, v: Floats, metric: Floats, step: float) -> None:
        arguments = (v, metric, step, self._offsets, self._radii, self._multipliers)
        if self._dual_p == 1:
            project_l1(*arguments)
        elif self._dual_p == 2:
            project_l2(*arguments)
        elif min(abs(self._dual_p - 3), abs(self._dual_p - 4)) < 1e-14:
            project_l3_or_l4(*arguments, self._last, float(round(self._dual_p)))
        else:
            project_lq(*arguments, self._last, self._dual_p)

    def structure(self, v: Floats, metric: Floats) -> Structure:
        """A group inside its ball vanishes. For p = ∞, the entries with z ≠ 0 share the group's largest magnitude."""
        z = v if self._dual_p in (1, 2) else v.copy()
        self.project(z, metric, 1.0)
        inside = np.repeat(self._multipliers == 0, self._sizes)
        if self._dual_p == 2:
            return Structure(vanished=inside)
        if self._dual_p > 1:
            return Structure(vanished=inside, values=metric * (v - z))
        largest = np.flatnonzero((z != 0) & ~inside)
        groups = np.searchsorted(self._offsets, largest, side="right")
        together = groups[:-1] == groups[1:]
        first, second = largest[:-1][together], largest[1:][together]
        return Structure(vanished=inside, ties=(first, second, np.sign(z[first]) * np.sign(z[second])))

    def derivative(self, v: Floats, z: Floats, metric: Floats, step: float) -> Derivative:
        """On a sphere z moves along the tangent plane, stiffened by the curvature: metric · (1 + (p* − 1)(v/z − 1))."""
        outside = np.repeat(group_norms(v, self._offsets, self._dual_p) > self._radii, self._sizes)
        moving = outside & (z != 0)
        freedom = np.where(outside & (self._dual_p < 2) & ~moving, 0.0, 1 / metric)
        freedom[moving] /= 1 + (self._dual_p - 1) * np.maximum(v[moving] / z[moving] - 1, 0)
        magnitude = np.minimum(np.abs(z) / np.repeat(self._radii, self._sizes), 1)
        normal = np.where(moving, np.sign(z) * magnitude ** (self._dual_p - 1), 0.0)
        groups = np.repeat(np.arange(len(self._sizes)), self._sizes)
        lengths = np.sqrt(np.bincount(groups, freedom * normal**2, len(self._sizes)))[groups]
        values = np.divide(freedom * normal, lengths, out=np.zeros(len(z)), where=lengths > 0)
        shape = (len(z), len(self._sizes))
        return Derivative(freedom, scipy.sparse.csc_array((values, np.arange(len(z)), self._offsets), shape=shape))

    def stiffen(
        self, slope: Derivative, v: Floats, z: Floats, expected: Floats, metric: Floats, barrier: float
    ) -> None:
        """z is held to its sphere only in the measure that expectedᵀq comes up to zᵀq, for the kink at q = 0.

        For p = ∞ each entry has a kink at its group's largest magnitude, and grows stiffer as it comes near.
        """
        assert slope.low_rank is not None
        q, starts, tiny = metric * (v - z), self._offsets[:-1], 1e-300
        if self._dual_p == 1:
            largest = np.repeat(np.maximum.reduceat(np.abs(q), starts), self._sizes)
            slack = np.maximum(largest - np.abs(q), tiny)
            pull = np.maximum(expected * np.sign(q), tiny) + barrier / slack
            slope.diagonal = np.where((z == 0) & (largest > 0), 1 / (metric + slack / pull), slope.diagonal)
            freedom = np.where(largest > 0, slope.diagonal, 0.0)
            lengths = np.repeat(np.sqrt(np.add.reduceat(freedom, starts)), self._sizes)
            slope.low_rank.data[:] = freedom * np.sign(q) / np.maximum(lengths, tiny)
        shares = np.add.reduceat(expected * q, starts) / np.maximum(np.add.reduceat(z * q, starts), tiny)
        slope.low_rank.data *= np.repeat(np.sqrt(np.clip(shares, 0, 1)), self._sizes)
