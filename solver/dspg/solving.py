"""From a request to its result, in this process."""

from typing import Any

import numpy as np

from dspg import advice, covariance, data
from dspg.dual_report import to_report
from dspg.engine.monitor import Callback, Monitor
from dspg.engine.plan import optimise
from dspg.model.model import Model
from dspg.request.parsing import parse
from dspg.request.problem import Problem
from dspg.result import Result
from dspg.sweeps import components
from dspg.threads import threads_for


def solve(problem: Problem | dict[str, Any], progress: Callback | None = None) -> Result:
    """Solve a request. Raises InvalidProblem if it is faulty, and NoSolution if it has no solution.

    `progress` is called with a `Progress` after each iteration. If it returns True, the solve ends as `stopped`.
    """
    problem = parse(problem)
    monitor = Monitor(problem.solver, progress)
    notices = data.inspect(problem)
    covariances = [covariance.estimate(problem, task) for task in range(len(problem.sources))]
    method = problem.solver.method
    parts = components.split(problem, covariances) if method == "auto" else None
    model = Model(problem, covariances, parts, skip_zeros=method != "paper")
    # Overflow in a trial step is expected: it shows as a failed factorisation, and the step is shortened.
    with threads_for(max(block.size for block in model.layout.blocks)), np.errstate(all="ignore"):
        termination, certificate = optimise(model, monitor)
    assert certificate.x is not None
    assert certificate.z is not None

    edge_counts = [0] * model.layout.tasks
    for block in model.layout.blocks:
        edge_counts[block.task] += int(np.count_nonzero(certificate.x[block.entries] != 0)) - block.size
    precision = model.layout.unpack(certificate.x)
    return Result(
        termination=termination,
        precision=precision if problem.tasks else precision[0],
        primal_objective=certificate.primal,
        dual_objective=certificate.dual,
        gap=certificate.gap,
        constraint_violation=certificate.violation,
        variables=problem.variables,
        tasks=[task.name or str(number) for number, task in enumerate(problem.tasks)] if problem.tasks else None,
        edge_count=edge_counts if problem.tasks else edge_counts[0],
        warnings=notices + advice.about_answer(model, termination, certificate, sum(edge_counts)),
        dual=to_report(model, certificate.z),
        history=monitor.history,
        iterations=monitor.iteration,
        seconds=monitor.seconds,
    )
