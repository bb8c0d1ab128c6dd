"""The choice of λ, as steps that may run in different processes.

EBIC is a single step. Cross-validation and StARS have a first step that makes the grid; then one for all the rows and
one for each fold or subsample, in any order; and a last that chooses and fits. A step returns a plain document of
lists and arrays, and the last the result.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dspg import covariance, fitting
from dspg.engine.certificate import Certificate
from dspg.engine.monitor import Callback
from dspg.engine.workspace import Workspace
from dspg.errors import InvalidProblem
from dspg.notice import Notice
from dspg.request.arrays import Floats
from dspg.request.problem import Problem
from dspg.result import Progress, Result, Termination
from dspg.selection import resampling, stability
from dspg.selection.choice import Choice, choose
from dspg.selection.clock import Clock
from dspg.selection.ebic import Ebic
from dspg.selection.fit import Fit
from dspg.selection.grid import grid
from dspg.selection.likelihood import HeldOutLikelihood
from dspg.selection.path import unreached, walk
from dspg.selection.trace import Trace
from dspg.threads import threads_for
from dspg.warm_start import dropped

Document = dict[str, Any]
Earlier = Callable[[int], Document]

_GRID, _ALL_ROWS, _FIRST_RESAMPLE = 0, 1, 2


def step_count(problem: Problem) -> int:
    resamples = problem.select.resamples if problem.select else 0
    return _FIRST_RESAMPLE + resamples + 1 if resamples else 1


class Study:
    """`notices` are those of `data.inspect`, and `spent` is how much of the time limit has gone."""

    def __init__(self, problem: Problem, notices: list[Notice], spent: float) -> None:
        assert problem.select
        self._problem, self._select, self._notices = problem, problem.select, notices
        self.spent, self._stopped = spent, False

    def run(self, progress: Callback | None) -> Result:
        """Every step, one after another."""
        count = step_count(self._problem)
        documents: list[Document] = []

        def relay(report: Progress) -> bool | None:
            assert progress
            return progress(replace(report, fraction=(len(documents) + report.fraction) / count))

        while True:
            outcome = self.run_step(len(documents), documents.__getitem__, relay if progress else None)
            if isinstance(outcome, Result):
                return outcome
            documents.append(outcome)

    def run_step(self, step: int, earlier: Earlier, progress: Callback | None) -> Document | Result:
        """`earlier` fetches the document of a step that this one follows."""
        clock = Clock(self._problem.solver, progress, self.spent, self._stopped)
        try:
            with threads_for(self._problem.columns.count):
                return self._step(step, earlier, clock)
        finally:
            self.spent, self._stopped = clock.seconds, clock.stopped

    @cached_property
    def _covariances(self) -> list[Floats]:
        return covariance.estimate_all(self._problem)

    def _step(self, step: int, earlier: Earlier, clock: Clock) -> Document | Result:
        if self._select.method == "ebic":
            return self._by_ebic(clock)
        if step == _GRID:
            return {"lambdas": grid(self._problem, self._covariances, clock)}
        strengths = earlier(_GRID)["lambdas"]
        if step == step_count(self._problem) - 1:
            return self._result(self._choose_from(earlier, strengths), clock)
        if clock.ending:
            return vars(Trace.of([unreached(clock)] * len(strengths)))
        if step == _ALL_ROWS:
            return vars(Trace.of(walk(self._problem, self._covariances, strengths, clock)))
        return vars(self._on_resample(step - _FIRST_RESAMPLE, strengths, clock))

    def _by_ebic(self, clock: Clock) -> Result:
        problem, criterion = self._problem, Ebic(self._problem, self._covariances)
        strengths, least, best = grid(problem, self._covariances, clock), np.inf, None

        def score(fit: Fit) -> float:
            nonlocal least, best
            if (value := criterion(fit)) < least and fit.termination == "optimal":
                least, best = value, fit
            return value

        trace = Trace.of(walk(problem, self._covariances, strengths, clock), score)
        return self._result(choose(problem, strengths, trace, [], lambda _: np.zeros(0, np.uint8)), clock, best)

    def _on_resample(self, number: int, strengths: list[float], clock: Clock) -> Trace:
        problem = self._problem
        try:
            resamples = [resampling.resample(problem, number, task) for task in range(len(problem.sources))]
        except InvalidProblem as error:
            return Trace(failure=error.errors[0]["detail"])
        fits = walk(problem, [each.covariance for each in resamples], strengths, clock)
        if self._select.method == "cv":
            trace = Trace.of(fits, HeldOutLikelihood(problem, resamples))
        else:
            possible = stability.possible_edges(problem)
            blank = np.packbits(np.zeros(len(resamples) * int(possible.sum()), dtype=bool))
            trace = Trace.of(fits, lambda fit: stability.graph_bits(fit, possible), blank)
            trace.measures = np.stack(trace.measures)
        trace.constant = resampling.constant_columns(problem, resamples)
        return trace

    def _choose_from(self, earlier: Earlier, strengths: list[float]) -> Choice:
        # Graphs are bulky, so they are fetched again, one subsample at a time, when they are counted.
        without_graphs: Document = {"measures": [None] * len(strengths)} if self._select.method == "stars" else {}
        steps = range(_ALL_ROWS, step_count(self._problem) - 1)
        whole, *parts = (Trace(**earlier(step) | without_graphs) for step in steps)
        return choose(self._problem, strengths, whole, parts, lambda n: earlier(_FIRST_RESAMPLE + n)["measures"])

    def _result(self, choice: Choice, clock: Clock, fit: Fit | None = None) -> Result:
        """The path's own `fit` is certified afresh and returned. Without one, the chosen λ is solved as any other."""
        model = fitting.build_model(self._problem.at(choice.selection.lambda_), self._covariances)
        certificate = Certificate(model, Workspace(model.layout), self._problem.solver.tol)
        monitor = clock.final(done=1.0 if self._select.method == "ebic" else 0.0)
        termination: Termination = "optimal"
        if fit:
            certificate.offer_primal(model.layout.pack(list(fit.precision)))
            certificate.offer_dual(fit.dual_in(model))
        if certificate.holds:
            monitor.report(certificate.dual, certificate.primal, certificate.gap)
        else:
            termination, certificate = fitting.fit(model, monitor)
        notices = self._notices + choice.notices
        if self._problem.warm_start is not None:
            notices.append(dropped("a path makes its own starts"))
        result = fitting.to_result(model, termination, certificate, monitor, notices)
        result.selection, result.termination = choice.selection, choice.ending or termination
        # An edge within the tolerance of zero may come and go between two solves.
        choice.selection.path[choice.place].edges = int(np.sum(result.edge_count))
        return result
