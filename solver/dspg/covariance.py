"""From samples to the matrix C."""

import numpy as np

from dspg.errors import InvalidProblem
from dspg.notice import Notice
from dspg.request.arrays import Floats
from dspg.request.problem import Problem


def is_standardized(problem: Problem) -> bool:
    return problem.standardize or problem.correlation != "pearson"


def usable_rows(problem: Problem, task: int) -> tuple[Floats, list[Notice]]:
    """A task's samples after the `missing` policy. Raises InvalidProblem if they cannot give a covariance."""
    samples, field = problem.sources[task].matrix, problem.source_field(task)
    notices = []
    if (absent := np.isnan(samples)).any():
        if problem.missing == "error":
            row, column = divmod(int(absent.argmax()), samples.shape[1])
            raise InvalidProblem(
                field,
                f"Row {row}, column {problem.columns.describe(column)} is missing. Fill it in, or set `missing` to "
                '"drop" or "pairwise".',
            )
        samples = samples[~absent.any(axis=1)]
        detail = (
            f"{len(absent) - len(samples)} of the {len(absent)} rows of {field} had missing values and were dropped."
        )
        notices.append(Notice(code="rows_dropped", detail=detail))
    needed = max(2 if problem.center else 1, problem.ddof + 1)
    if len(samples) < needed:
        raise InvalidProblem(
            field,
            f"A covariance with this `center` and `ddof` needs {needed} complete rows, but there are {len(samples)}. "
            "Send more rows.",
        )
    return samples, notices


def variances(problem: Problem, samples: Floats) -> Floats:
    """Each column's mean square, exactly zero where the column carries no information."""
    return np.square(_centered(problem, samples)).mean(axis=0)


def estimate(problem: Problem, task: int) -> Floats:
    """C = ZᵀZ / (rows − ddof), or the given covariance; with `standardize`, C_ij / √(C_ii C_jj)."""
    source = problem.sources[task]
    if source.samples is None:
        matrix = source.matrix
    else:
        centered = _centered(problem, usable_rows(problem, task)[0])
        matrix = centered.T @ centered
        matrix /= len(centered) - problem.ddof
    if is_standardized(problem):
        deviations = np.sqrt(matrix.diagonal())
        matrix = matrix / np.outer(deviations, deviations)
        np.fill_diagonal(matrix, 1.0)
    return matrix


def _centered(problem: Problem, samples: Floats) -> Floats:
    if not problem.center:
        return samples
    # Subtracting a row first makes a constant column exactly zero, which subtracting a rounded mean would not.
    shifted = samples - samples[0]
    shifted -= shifted.mean(axis=0)
    return shifted
