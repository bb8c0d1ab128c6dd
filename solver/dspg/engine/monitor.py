"""The clock, the iteration count, the history and the user's callback."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from dspg.engine.certificate import relative_gap
from dspg.engine.settings import Settings

Termination = Literal["optimal", "iteration_limit", "time_limit", "stalled", "stopped"]


@dataclass(slots=True)
class Progress:
    """One iteration. `primal_objective` and `gap` are None where they were not evaluated."""

    iteration: int
    dual_objective: float
    primal_objective: float | None
    gap: float | None
    seconds: float
    estimated_gap: float | None
    """The gap where it was evaluated, and elsewhere a guess at it."""
    fraction: float
    """How far the gap has come from 1 towards the tolerance, on a log scale. It never falls.

    With `select` it covers all the solves.
    """
    selecting: bool = False
    """Whether this is one of the solves that choose λ, whose iterations are not in the result's history."""


Callback = Callable[[Progress], bool | None]


class Monitor:
    def __init__(
        self, settings: Settings, callback: Callback | None, spent: float = 0.0, is_trial: bool = False
    ) -> None:
        """`spent` is the seconds already gone. A trial is one of the solves that choose λ."""
        self.settings, self._callback, self.is_trial = settings, callback, is_trial
        self._began = time.perf_counter() - spent
        self._fraction = 0.0
        self.iteration = 0
        self.history: list[Progress] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def out_of_time(self) -> bool:
        return self.seconds >= self.settings.time_limit

    @property
    def limit_reached(self) -> Termination | None:
        if self.iteration >= self.settings.max_iterations:
            return "iteration_limit"
        return "time_limit" if self.out_of_time else None

    def note(self, dual: float, primal: float, expected_gap: float = math.inf) -> Progress:
        """Set the history's entry for this iteration. An infinite primal value counts as not evaluated."""
        known = math.isfinite(primal)
        gap = relative_gap(primal, dual) if known else expected_gap
        entry = Progress(
            iteration=self.iteration,
            dual_objective=dual,
            primal_objective=primal if known else None,
            gap=gap if known else None,
            estimated_gap=gap if math.isfinite(gap) else None,
            seconds=self.seconds,
            fraction=self._fraction,
        )
        if self.history and self.history[-1].iteration == self.iteration:
            self.history.pop()
        self.history.append(entry)
        return entry

    def report(self, dual: float, primal: float, expected_gap: float) -> bool:
        """Note this iteration and tell the callback. True if it asks to stop."""
        entry = self.note(dual, primal, expected_gap)
        if self._callback is None:
            return False
        gap = max(expected_gap if entry.gap is None else entry.gap, self.settings.tol)
        if gap < 1:
            fraction = math.log(gap) / math.log(self.settings.tol)
            self._fraction = max(self._fraction, min(fraction, 0.99) if entry.gap is None else fraction)
        return bool(self._callback(replace(entry, fraction=self._fraction)))
