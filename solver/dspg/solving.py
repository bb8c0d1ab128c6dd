"""From a request to its result, in this process."""

from typing import Any

from dspg.engine.monitor import Callback
from dspg.fitting.fit import fit, to_result
from dspg.fitting.inspection import inspect
from dspg.fitting.posing import pose
from dspg.fitting.refit import refitted
from dspg.fitting.warm_start import adapt
from dspg.request.parsing import parse
from dspg.request.problem import Problem
from dspg.results.result import Result
from dspg.statistics.summary import summarize
from dspg.studies.clock import Clock
from dspg.studies.steps import Steps, study_of


def solve(problem: Problem | dict[str, Any], progress: Callback | None = None) -> Result:
    """Solve a request. Raises InvalidProblem if it is faulty, and NoSolution if it has no solution.

    `progress` is called with a `Progress` after each iteration. If it returns True, the solve ends as `stopped`.
    """
    problem = parse(problem)
    if study_of(problem):
        return Steps(problem).run(progress)
    clock = Clock(problem.solver.for_engine, progress, spent=0.0, stopped=False)
    monitor, notices = clock.final(), inspect(problem)
    summary = summarize(problem)
    posed = pose(problem, summary.covariances)
    start, remarks = adapt(posed)
    result = to_result(posed, summary, *fit(posed, monitor, start), monitor, notices + summary.repairs + remarks)
    return refitted(posed, result, monitor, clock.afterwards) if problem.refit else result
