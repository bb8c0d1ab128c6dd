"""From the traces of all paths to the chosen λ, with what the user should know of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from dspg.engine.monitor import Termination
from dspg.errors import NO_SOLUTION_CODES, InvalidProblem, NoSolution, NoSolutionCode
from dspg.notice import Notice
from dspg.request.problem import Problem
from dspg.request.selection import Select
from dspg.results.result import PathPoint, Selection
from dspg.studies.selection import remarks, stability
from dspg.studies.selection.resampling import name_of
from dspg.studies.selection.trace import Trace

Scores = Sequence[float | None]

# From the most telling to the least.
_ENDINGS = (*NO_SOLUTION_CODES, "time_limit", "stopped", "iteration_limit", "stalled", "optimal")


@dataclass
class Choice:
    selection: Selection
    place: int
    notices: list[Notice]
    ending: Termination | None
    """Set if the search was cut short or scored nothing, so that the λ may not be the method's."""


def choose(
    problem: Problem, strengths: list[float], whole: Trace, parts: list[Trace], graphs: Callable[[int], stability.Bits]
) -> Choice:
    """`whole` is the path on all rows, `parts` those on the folds or subsamples, and `graphs` fetches a subsample's."""
    select = problem.select
    assert select
    used = _usable(select, parts)
    named = {"all rows": whole} | {name_of(select, number): parts[number] for number in used}
    notices = list(remarks.about_rows(select, parts))
    remark = " ".join(notice.detail for notice in notices) or None
    scores: Scores = whole.measures
    errors: Scores = [None] * len(strengths)
    if used and select.method == "cv":
        scores, errors = _mean_scores([parts[number] for number in used])
    elif used:
        pairs = len(problem.sources) * int(stability.possible_edges(problem).sum())
        scores = _running_most([parts[number] for number in used], stability.instability(map(graphs, used), pairs))
    path = _path(strengths, named, scores, errors, remark)

    eligible = [place for place, point in enumerate(path) if point.termination == "optimal" and point.score is not None]
    ending = next(filter(None, (trace.cut_short for trace in (whole, *parts))), None)
    notices += remarks.about_failures(path)
    if ending:
        notices.append(remarks.about_cut(select, ending, len(eligible), len(path), len(used)))
    if eligible:
        place = _best(select, path, eligible)
        notices += remarks.about_the_end(select, path, eligible, place)
    elif path[0].termination in NO_SOLUTION_CODES:
        detail = f"No λ of the grid has a solution. At its top, {strengths[0]:.4g}: {path[0].detail}"
        raise NoSolution(cast(NoSolutionCode, path[0].termination), detail)
    else:
        place, ending = 0, ending or path[0].termination
        detail = "No λ was both certified and scored, so this is the fit at the top of the grid."
        notices.append(Notice(code="nothing_scored", detail=detail))
    selection = Selection(method=select.method, regularizer=select.regularizer, lambda_=strengths[place], path=path)
    return Choice(selection, place, notices, cast(Termination | None, ending))


def _usable(select: Select, parts: list[Trace]) -> list[int]:
    """Scores compare only over the same rows. So unfinished paths are left out, unless too few would remain."""
    needed = 2 if select.method == "stars" else 1
    fitted = [number for number, part in enumerate(parts) if part.terminations]
    if parts and len(fitted) < needed:
        number, part = next((number, part) for number, part in enumerate(parts) if not part.terminations)
        raise InvalidProblem("select", f"Too few rows can be used. In {name_of(select, number)}: {part.failure}")
    finished = [number for number in fitted if not parts[number].cut_short]
    begun = [number for number in fitted if parts[number].edges[0] is not None]
    return finished if len(finished) >= needed else begun if len(begun) >= needed else []


def _path(
    strengths: list[float], named: dict[str, Trace], scores: Scores, errors: Scores, remark: str | None
) -> list[PathPoint]:
    """Each point is as good as the worst of its fits."""
    path, edges = [], named["all rows"].edges
    gaps = zip(*(trace.gaps for trace in named.values()), strict=True)
    endings = zip(*(trace.terminations for trace in named.values()), strict=True)
    for place, (its_gaps, its_endings) in enumerate(zip(gaps, endings, strict=True)):
        termination, detail = min(its_endings, key=_ENDINGS.index), remark
        if termination != "optimal":
            name, trace = list(named.items())[its_endings.index(termination)]
            reason = trace.failure if trace.edges[place] is None else f"The solve ended as {termination}."
            detail = " ".join(filter(None, [f"On {name}:" if len(named) > 1 else "", reason, remark]))
        point = PathPoint(
            lambda_=strengths[place],
            score=scores[place],
            standard_error=errors[place],
            edges=edges[place],
            gap=None if None in its_gaps else max(its_gaps),
            termination=termination,
            detail=detail,
        )
        path.append(point)
    return path


def _mean_scores(folds: list[Trace]) -> tuple[Scores, Scores]:
    """The means over the folds, and their standard errors."""
    scores = np.array([fold.measures for fold in folds], dtype=float)
    errors = scores.std(axis=0, ddof=1) / math.sqrt(len(folds)) if len(folds) > 1 else scores[0] * np.nan
    means, spreads = ([each if math.isfinite(each) else None for each in row] for row in (scores.mean(axis=0), errors))
    return means, spreads


def _running_most(subsamples: list[Trace], instabilities: np.ndarray) -> Scores:
    """A dense graph is stable again, so the score is the most instability at this λ or any larger."""
    fitted = [None not in edges for edges in zip(*(each.edges for each in subsamples), strict=True)]
    most = np.maximum.accumulate(instabilities * fitted).tolist()
    return [score if known else None for score, known in zip(most, fitted, strict=True)]


def _best(select: Select, path: list[PathPoint], eligible: list[int]) -> int:
    """Of equal scores, the one at the larger λ."""
    scores = {place: cast(float, path[place].score) for place in eligible}
    if select.method == "stars":
        return max((place for place in eligible if scores[place] <= select.threshold), default=eligible[0])
    return (min if select.method == "ebic" else max)(scores, key=scores.__getitem__)
