"""From a request to its result, in this process."""

from typing import Any

from dspg import covariance, data, fitting
from dspg.engine.monitor import Callback, Monitor
from dspg.request.parsing import parse
from dspg.request.problem import Problem
from dspg.result import Result
from dspg.selection.study import Study
from dspg.warm_start import adapt


def solve(problem: Problem | dict[str, Any], progress: Callback | None = None) -> Result:
    """Solve a request. Raises InvalidProblem if it is faulty, and NoSolution if it has no solution.

    `progress` is called with a `Progress` after each iteration. If it returns True, the solve ends as `stopped`.
    """
    problem = parse(problem)
    monitor = Monitor(problem.solver, progress)
    notices = data.inspect(problem)
    if problem.select:
        return Study(problem, notices, spent=monitor.seconds).run(progress)
    model = fitting.build_model(problem, covariance.estimate_all(problem))
    start, remarks = adapt(model)
    return fitting.to_result(model, *fitting.fit(model, monitor, start), monitor, notices + remarks)
