"""From the scored path to the chosen λ, with what the user should know of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

from dspg.engine.monitor import Termination
from dspg.errors import NO_SOLUTION_CODES, NoSolution, NoSolutionCode
from dspg.notice import Notice
from dspg.numerics.arrays import Floats
from dspg.request.problem import Problem
from dspg.request.selection import Select
from dspg.results.result import PathPoint, Selection
from dspg.studies.selection import remarks, steering
from dspg.studies.selection.grid import Point
from dspg.studies.selection.scoreboard import Scoreboard


@dataclass
class Choice:
    selection: Selection
    point: PathPoint
    notices: list[Notice]
    ending: Termination | None
    """Set if the search was cut short or scored nothing, so that the λ may not be the method's."""
    frequencies: Callable[[], Floats | None]
    """Of the edges at that λ, under StARS."""


def choose(problem: Problem, board: Scoreboard, lines: list[list[Point]]) -> Choice:
    select, ending = problem.select, board.cut_short
    assert select
    scored = [board.line(line) for line in lines]
    path = [point for line in scored for point in line]
    eligible = [point for point in path if remarks.is_eligible(point)]
    notices = [*board.notices, *remarks.about_failures(path)]
    if ending:
        is_final = select.method == "stars" and all(steering.is_settled(select, line) for line in scored)
        notices.append(remarks.about_cut(select, ending, path, len(board.paths) - 1, is_final))
    if eligible:
        best = _best(select, eligible)
    elif path[0].termination in NO_SOLUTION_CODES:
        detail = f"No λ of the grid has a solution. At its top, {path[0].lambda_:.4g}: {path[0].detail}"
        raise NoSolution(cast(NoSolutionCode, path[0].termination), detail)
    else:
        best, ending = path[0], ending or cast(Termination, path[0].termination)
        detail = "No λ was both certified and scored, so this is the fit at the top of the grid."
        notices.append(Notice(code="nothing_scored", detail=detail))
    selection = Selection(
        method=select.method,
        regularizer=select.regularizer,
        regularizers=select.regularizers,
        lambda_=best.lambda_,
        lambdas=best.lambdas,
        path=path,
    )
    return Choice(selection, best, notices, ending, partial(board.frequencies, tuple(selection.strengths)))


def _best(select: Select, eligible: list[PathPoint]) -> PathPoint:
    """Of equal scores, the one at the larger λ. For two λs, StARS takes the stable pair with the most edges."""
    if select.method != "stars":
        return (min if select.method == "ebic" else max)(eligible, key=lambda point: cast(float, point.score))
    if not (stable := [point for point in eligible if cast(float, point.score) <= select.threshold]):
        return eligible[0]
    return max(reversed(stable), key=lambda point: point.edges or 0) if select.regularizers else stable[-1]
