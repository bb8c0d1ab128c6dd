"""Warnings about data that can be solved, but may not be what was meant."""

import re
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from dspg.errors import listed, quoted
from dspg.notice import Notice
from dspg.numerics.arrays import Floats, Mask
from dspg.regularizers.fused import Fused
from dspg.request.problem import Problem
from dspg.statistics.dependence import wandering_columns
from dspg.statistics.polychoric import MOST_LEVELS, ordinal_columns


def about_samples(problem: Problem, task: int, samples: Floats) -> Iterator[Notice]:
    """`samples` are the task's rows as they will be used."""
    given, field = problem.sources[task].matrix, problem.source_field(task)
    rows, columns = given.shape
    if rows == columns > 1 and scipy.linalg.issymmetric(given, rtol=1e-6, atol=0):
        detail = f"{field} is a symmetric matrix, and was read as {rows} observations."
        yield Notice(code="symmetric_samples", detail=f"{detail} If it is C, send it as `covariance`.")
    # It takes two to make a false edge, and among very many columns a few look so by chance.
    if (wanders := wandering_columns(samples)).sum() >= max(2, columns / 50):
        are_prices = not problem.transform and not (given <= 0).any()
        remedy = 'Set `transform` to "log_returns".' if are_prices else "Send the changes from row to row instead."
        detail = f"In {field}, variable {_names(problem, wanders)} wander like price levels"
        yield Notice(code="price_levels", detail=f"{detail}, which look correlated even when unrelated. {remedy}")
    if problem.correlation == "polychoric" and not (ordinal := ordinal_columns(samples)).all():
        detail = (
            f"In {field}, variable {_names(problem, ~ordinal)} counted as continuous, with polyserial or Pearson "
            f"correlations. An ordinal column holds whole numbers, with at most {MOST_LEVELS} different values."
        )
        yield Notice(code="not_ordinal", detail=detail)


def about_task_order(problem: Problem) -> Iterator[Notice]:
    tasks = problem.tasks or []
    chains = (
        isinstance(each, Fused) and each.pairs == "consecutive" and each.strength for each in problem.regularizers
    )
    names = [task.name or "" for task in tasks]
    if len(tasks) > 2 and tasks[0].column and any(chains) and not _count_up_or_down(names):
        detail = (
            f"`fused` links each task to the next, in the order in which {quoted(tasks[0].column)} first shows them: "
            f'{listed(map(quoted, names), 8)}. If they have no order, set its `pairs` to "all". If they have another, '
            "sort the rows, or list the `tasks`."
        )
        yield Notice(code="task_order", detail=detail)


def _count_up_or_down(names: list[str]) -> bool:
    """Whether they differ only in numbers that rise or fall throughout, as dates and doses do."""
    numbers = [[float(each) for each in re.findall(r"(?:^-)?\d+(?:\.\d+)?", name)] for name in names]
    are_alike = len({re.sub(r"[-.\d]+", "", name) for name in names}) == 1
    return are_alike and sorted(numbers) in (numbers, numbers[::-1])


def _names(problem: Problem, columns: Mask) -> str:
    return listed(map(problem.columns.describe, np.flatnonzero(columns).tolist()))
