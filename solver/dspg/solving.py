"""From a request to its result, in this process."""

from typing import Any

from dspg.engine.monitor import Callback
from dspg.fitting.inspection import inspect
from dspg.request.parsing import parse
from dspg.request.problem import Problem
from dspg.results.result import Result
from dspg.studies.clock import Clock
from dspg.studies.single import single_result
from dspg.studies.steps import Steps, study_of
from dspg.studies.uncertainty.edge_tests import with_edge_tests


def solve(problem: Problem | dict[str, Any], progress: Callback | None = None) -> Result:
    """Solve a request. Raises InvalidProblem if it is faulty, and NoSolution if it has no solution.

    `progress` is called with a `Progress` after each iteration. If it returns True, the solve ends as `stopped`.
    """
    problem = parse(problem)
    if study_of(problem):
        return Steps(problem).run(progress)
    clock = Clock(problem.solver.for_engine, progress, spent=0.0, stopped=False)
    return with_edge_tests(problem, single_result(problem, inspect(problem), clock), clock)
