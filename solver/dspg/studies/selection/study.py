"""The choice of λ, as a study.

It prepares the grid. Cross-validation and StARS then have a batch for the path on all rows, and one for each fold or
subsample. EBIC needs only the first of these paths, and walks it as it combines.
"""

from functools import cached_property

import numpy as np

from dspg.engine.certificate import Certificate
from dspg.engine.monitor import Termination
from dspg.engine.workspace import Workspace
from dspg.errors import InvalidProblem
from dspg.fitting.fit import fit, to_result
from dspg.fitting.posing import pose
from dspg.fitting.warm_start import dropped
from dspg.notice import Notice
from dspg.numerics.arrays import Floats
from dspg.request.problem import Problem
from dspg.results.result import Result
from dspg.statistics import covariance
from dspg.studies.clock import Clock
from dspg.studies.selection import resampling, stability
from dspg.studies.selection.choice import Choice, choose
from dspg.studies.selection.ebic import Ebic
from dspg.studies.selection.fit import Fit
from dspg.studies.selection.grid import grid
from dspg.studies.selection.likelihood import HeldOutLikelihood
from dspg.studies.selection.path import unreached, walk
from dspg.studies.selection.trace import Trace
from dspg.studies.study import Document, Fetch, Study

_ALL_ROWS, _FIRST_RESAMPLE = 0, 1


class LambdaChoice(Study):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.select
        self._select = problem.select

    @property
    def batches(self) -> int:
        return _FIRST_RESAMPLE + self._select.resamples if self._select.resamples else 0

    def prepare(self, clock: Clock) -> Document:
        return {"lambdas": grid(self.problem, self._covariances, clock)}

    def run_batch(self, number: int, prepared: Document, clock: Clock) -> Document:
        strengths = prepared["lambdas"]
        if clock.ending:
            return vars(Trace.of([unreached(clock)] * len(strengths)))
        if number == _ALL_ROWS:
            return vars(Trace.of(walk(self.problem, self._covariances, strengths, clock)))
        return vars(self._on_resample(number - _FIRST_RESAMPLE, strengths, clock))

    def combine(self, prepared: Document, batch: Fetch, notices: list[Notice], clock: Clock) -> Result:
        strengths = prepared["lambdas"]
        choice, best = (self._choose_from(batch, strengths), None) if self.batches else self._by_ebic(strengths, clock)
        return self._result(choice, best, notices + choice.notices, clock)

    @cached_property
    def _covariances(self) -> list[Floats]:
        return covariance.estimate_all(self.problem)

    def _by_ebic(self, strengths: list[float], clock: Clock) -> tuple[Choice, Fit | None]:
        problem, criterion = self.problem, Ebic(self.problem, self._covariances)
        least, best = np.inf, None

        def score(fit: Fit) -> float:
            nonlocal least, best
            if (value := criterion(fit)) < least and fit.termination == "optimal":
                least, best = value, fit
            return value

        trace = Trace.of(walk(problem, self._covariances, strengths, clock), score)
        return choose(problem, strengths, trace, [], lambda _: np.zeros(0, np.uint8)), best

    def _on_resample(self, number: int, strengths: list[float], clock: Clock) -> Trace:
        problem = self.problem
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

    def _choose_from(self, batch: Fetch, strengths: list[float]) -> Choice:
        # Graphs are bulky, so they are fetched again, one subsample at a time, when they are counted.
        without_graphs: Document = {"measures": [None] * len(strengths)} if self._select.method == "stars" else {}
        whole, *parts = (Trace(**batch(number) | without_graphs) for number in range(self.batches))
        return choose(self.problem, strengths, whole, parts, lambda n: batch(_FIRST_RESAMPLE + n)["measures"])

    def _result(self, choice: Choice, best: Fit | None, notices: list[Notice], clock: Clock) -> Result:
        """The path's own `best` is certified afresh and returned. Without one, the chosen λ is solved as any other."""
        posed = pose(self.problem.at(choice.selection.lambda_), self._covariances)
        model = posed.model
        certificate = Certificate(model, Workspace(model.layout), self.problem.solver.tol)
        monitor = clock.final(done=1.0 if self._select.method == "ebic" else 0.0)
        termination: Termination = "optimal"
        if best:
            certificate.offer_primal(model.layout.pack(list(best.precision)))
            certificate.offer_dual(best.dual_in(model))
        if certificate.holds:
            monitor.report(certificate.dual, certificate.primal, certificate.gap)
        else:
            termination, certificate = fit(posed, monitor)
        if self.problem.warm_start is not None:
            notices.append(dropped("a path makes its own starts"))
        result = to_result(posed, termination, certificate, monitor, notices)
        result.selection, result.termination = choice.selection, choice.ending or termination
        # An edge within the tolerance of zero may come and go between two solves.
        choice.selection.path[choice.place].edges = int(np.sum(result.edge_count))
        return result
