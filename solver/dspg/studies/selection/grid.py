"""The λs to try."""

import numpy as np

from dspg.numerics.arrays import Floats
from dspg.request.problem import Problem
from dspg.studies.clock import Clock
from dspg.studies.selection.top import top


def grid(problem: Problem, covariances: list[Floats], clock: Clock) -> list[float]:
    """The user's `lambdas`, or a log grid down from the top."""
    select = problem.select
    assert select
    if select.lambdas:
        return select.lambdas
    exponents = np.linspace(0, 1, select.grid_size)
    return np.unique(top(problem, covariances, clock) * select.min_ratio**exponents)[::-1].tolist()
