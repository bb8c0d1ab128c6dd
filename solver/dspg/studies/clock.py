"""The time limit and the progress of a step that makes many solves."""

import time
from dataclasses import replace

from dspg.engine.monitor import Callback, Monitor, Progress, Termination
from dspg.engine.settings import Settings

# The rest of the time limit is kept for the fit at the chosen λ.
_SEARCH_SHARE = 0.9


class Clock:
    """`spent` is the seconds that earlier steps took. Fractions run from 0 to 1 over this step."""

    def __init__(self, settings: Settings, callback: Callback | None, spent: float, stopped: bool) -> None:
        self._settings, self._callback = settings, callback
        self._began = time.perf_counter() - spent
        self.stopped = stopped

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def ending(self) -> Termination | None:
        """Why the search must end, if it must."""
        if self.stopped:
            return "stopped"
        return "time_limit" if self.seconds >= _SEARCH_SHARE * self._settings.time_limit else None

    def trial(self, done: float = 0.0, width: float = 0.0) -> Monitor:
        """For a solve of the search, which takes the fraction from `done` to `done + width`."""

        def relay(progress: Progress) -> bool:
            return self.report(replace(progress, fraction=done + width * progress.fraction))

        settings = replace(self._settings, time_limit=_SEARCH_SHARE * self._settings.time_limit)
        return Monitor(settings, relay if self._callback else None, self.seconds, is_trial=True)

    def report(self, progress: Progress) -> bool:
        if self._callback and self._callback(replace(progress, seconds=self.seconds, selecting=True)):
            self.stopped = True
        return self.stopped

    def final(self, done: float) -> Monitor:
        """For the solve whose iterations are the result's history."""
        callback = self._callback

        def relay(progress: Progress) -> bool:
            assert callback
            return bool(callback(replace(progress, fraction=done + (1 - done) * progress.fraction))) or self.stopped

        return Monitor(self._settings, relay if callback else None, self.seconds)
