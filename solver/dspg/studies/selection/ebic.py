"""The extended Bayesian information criterion of Foygel and Drton."""

import math

import numpy as np

from dspg.numerics.arrays import Floats
from dspg.request.problem import Problem
from dspg.statistics import covariance
from dspg.studies.selection.fit import Fit
from dspg.studies.selection.parameters import free_edges, tied_diagonals, tying


class Ebic:
    """Σ over tasks of N (C•X − logdet X) + edges · (log N + 4γ log n). Lower is better."""

    def __init__(self, problem: Problem, covariances: list[Floats]) -> None:
        assert problem.select
        self._problem = problem
        self._rows = np.array([_observations(problem, task) for task in range(len(covariances))], dtype=float)
        self._weighted = np.stack(covariances) * self._rows[:, None, None]
        self._edge_prices = np.log(self._rows) + 4 * problem.select.gamma * math.log(len(covariances[0]))
        self._single_price = None if tying(problem) or len(covariances) > 1 else float(self._edge_prices[0])

    def __call__(self, fit: Fit) -> float:
        misfit = float(np.vdot(self._weighted, fit.precision) - self._rows.dot(fit.logdets))
        if self._single_price is not None:
            return misfit + fit.edges * self._single_price
        saved = np.log(self._rows) @ tied_diagonals(self._problem, fit.precision)
        return misfit + float(self._edge_prices @ free_edges(self._problem, fit.precision) - saved)


def _observations(problem: Problem, task: int) -> int:
    source = problem.sources[task]
    if source.samples is None:
        return source.n_samples or problem.n_samples or 0
    return source.n_samples or len(covariance.complete_rows(problem, task))
