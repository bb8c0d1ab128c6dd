"""Changes to the samples that come before all else. A missing value stays missing."""

import numpy as np

from dspg.errors import InvalidProblem
from dspg.numerics.arrays import Floats, Mask
from dspg.request.problem import Problem


def transformed(problem: Problem, task: int) -> Floats:
    """log_returns: log(x_t / x_{t−1}), which has one row fewer.  clr: log(x + 1), less its mean over the row."""
    samples = problem.sources[task].matrix
    if problem.transform == "log_returns":
        _refuse(problem, task, samples <= 0, "`log_returns` needs prices above 0. Correct it, or mark it as missing.")
        return np.diff(np.log(samples), axis=0)
    if problem.transform == "clr":
        _refuse(problem, task, samples < 0, "`clr` needs counts of at least 0. Correct it, or leave `transform` out.")
        logs = np.log1p(samples)
        known = np.count_nonzero(~np.isnan(logs), axis=1, keepdims=True)
        return logs - np.nansum(logs, axis=1, keepdims=True) / np.maximum(known, 1)
    return samples


def _refuse(problem: Problem, task: int, wrong: Mask, complaint: str) -> None:
    if wrong.any():
        row, column = divmod(int(wrong.argmax()), wrong.shape[1])
        place = f"Row {row}, column {problem.columns.describe(column)}"
        value = problem.sources[task].matrix[row, column]
        raise InvalidProblem(problem.source_field(task), f"{place} holds {value:g}, but {complaint}")
