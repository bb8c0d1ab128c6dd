"""From a request to its result, in this process."""

from typing import Any

from dspg.engine.monitor import Callback, Monitor
from dspg.fitting.fit import fit, to_result
from dspg.fitting.inspection import inspect
from dspg.fitting.posing import pose
from dspg.fitting.warm_start import adapt
from dspg.request.parsing import parse
from dspg.request.problem import Problem
from dspg.results.result import Result
from dspg.statistics import covariance
from dspg.studies.steps import Steps, study_of


def solve(problem: Problem | dict[str, Any], progress: Callback | None = None) -> Result:
    """Solve a request. Raises InvalidProblem if it is faulty, and NoSolution if it has no solution.

    `progress` is called with a `Progress` after each iteration. If it returns True, the solve ends as `stopped`.
    """
    problem = parse(problem)
    if study_of(problem):
        return Steps(problem).run(progress)
    monitor = Monitor(problem.solver.for_engine, progress)
    notices = inspect(problem)
    posed = pose(problem, covariance.estimate_all(problem))
    start, remarks = adapt(posed)
    return to_result(posed, *fit(posed, monitor, start), monitor, notices + remarks)
