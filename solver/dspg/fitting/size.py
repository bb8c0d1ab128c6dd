"""What a problem will cost, estimated from its shape alone."""

from dataclasses import dataclass

from dspg.engine.newton.iteration import MOST_DIRECT_UNKNOWNS
from dspg.request.constraints import Zeros
from dspg.request.problem import Problem

# Bytes for each entry of an n×n matrix (data, factors, iterates, result), and for each dual variable.
_BYTES_PER_ENTRY = 72
_BYTES_PER_DUAL = 96
# More for each entry, where earlier answers are kept to start from.
_BYTES_PER_STARTING_ENTRY = 64


@dataclass(frozen=True)
class Size:
    variables: int
    tasks: int
    terms: int
    memory_bytes: int
    flops: float
    """The work of one iteration, times the number of solves."""


def measure(problem: Problem) -> Size:
    """Allocates nothing, so that limits can be checked before anything large is built."""
    n, tasks = problem.columns.count, len(problem.sources)
    duals = sum(regularizer.dual_size(n, tasks) for regularizer in problem.regularizers)
    duals += tasks * sum(len(each.pairs if isinstance(each, Zeros) else each.terms) for each in problem.constraints)
    data = sum(task.matrix.nbytes * (1 if task.samples is None else 3) for task in problem.sources)
    # Each regularizer may report an n×n dual matrix, however few entries it covers.
    matrices = tasks * n * n * (_BYTES_PER_ENTRY + 8 * len(problem.regularizers))
    # The Newton finish's Hessian has a row for each free entry, and is held about three times over.
    matrices += 24 * min(tasks * n * (n + 1) // 2, MOST_DIRECT_UNKNOWNS) ** 2
    solves, select = 1, problem.select
    if select or problem.warm_start is not None:
        matrices += tasks * n * n * _BYTES_PER_STARTING_ENTRY
    if problem.refit or (select and select.refit):
        duals += tasks * n * n  # a known zero for most pairs, while the penalised fit is still held
    if select:
        solves = select.grid_size * (select.resamples + 1)
        matrices += tasks * n * n * select.grid_size * (select.method == "stars")  # a count for each pair at each λ
    return Size(
        variables=n,
        tasks=tasks,
        terms=len(problem.regularizers) + len(problem.constraints),
        memory_bytes=data + matrices + _BYTES_PER_DUAL * duals,
        flops=float(solves * (tasks * n**3 + 500 * duals)),
    )
