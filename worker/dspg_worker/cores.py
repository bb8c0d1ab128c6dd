"""How many threads a slot's BLAS may use. Threads that compete for a core are far slower than one thread."""

import logging
import os
import time

import psutil
from threadpoolctl import ThreadpoolController

from dspg_jobs.attempts import Busy
from dspg_jobs.records import JobRecord
from dspg_jobs.settings import Settings
from dspg_worker.machine import usable_cores

log = logging.getLogger("dspg.worker")

# The kernel counts processor time in hundredths of a second.
_SHORTEST_WINDOW_SECONDS = 0.1


def thread_share(worker_cores: int, machine_cores: int, busy: Busy, cores_used_by_others: float = 0) -> int:
    """An equal share of the worker's cores and of the machine's, and no more than other processes leave free."""
    free = round(machine_cores - cores_used_by_others)
    return max(1, min(worker_cores // busy.worker, machine_cores // busy.machine, free))


def _clock_and_others_seconds() -> tuple[float, float]:
    """Work at low priority is left out, since it gives way."""
    machine = psutil.cpu_times()
    return time.monotonic(), machine.user + machine.system - time.process_time()


class Cores:
    """Make it after the BLAS libraries are loaded, and use it between iterations."""

    def __init__(self, settings: Settings) -> None:
        self._worker_cores, self._machine_cores = usable_cores(settings), os.cpu_count() or 1
        # An operator who names a number has set those cores aside.
        self._gives_way = settings.threads is None
        self._pools = ThreadpoolController()
        self._threads = 0
        self._last_reading = (0.0, 0.0)

    def take_share(self, job: JobRecord, busy: Busy) -> None:
        # A solve that held BLAS to one thread has put back what it found, whatever was set in the meantime.
        self._pools.limit(limits=self._threads or None)
        if job.lane == "short":
            self._set(job, 1)
        else:
            self._last_reading = _clock_and_others_seconds()
            self._set(job, thread_share(self._worker_cores, self._machine_cores, busy))

    def adjust_share(self, job: JobRecord, busy: Busy) -> None:
        then, used_then = self._last_reading
        if job.lane == "short" or time.monotonic() - then < _SHORTEST_WINDOW_SECONDS:
            return
        now, used_now = self._last_reading = _clock_and_others_seconds()
        others = (used_now - used_then) / (now - then) if self._gives_way else 0
        self._set(job, thread_share(self._worker_cores, self._machine_cores, busy, others))

    def _set(self, job: JobRecord, threads: int) -> None:
        if threads != self._threads:
            self._pools.limit(limits=threads)
            self._threads = threads
            log.debug("threads set", extra={"job": job.id, "threads": threads})
