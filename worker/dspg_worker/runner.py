"""One attempt at one job: claim, load, solve, store, complete."""

import logging
import os
import time
from contextlib import suppress

import dspg
from dspg_jobs import documents
from dspg_jobs.attempts import Attempts, Busy, Surroundings
from dspg_jobs.connection import Connection
from dspg_jobs.errors import StorageError, StorageFull
from dspg_jobs.records import JobError, JobRecord, Lane
from dspg_jobs.settings import Settings
from dspg_jobs.storage import open_storage
from dspg_worker import faults
from dspg_worker.cores import Cores
from dspg_worker.patience import despite_redis_outage, despite_storage_outage
from dspg_worker.reporter import GRACE_SECONDS, Reporter

log = logging.getLogger("dspg.worker")

RESERVED_SLOT_SECONDS = 5.0
_TOLERATED_WAIT_SECONDS = 1.0


class _Superseded(Exception):
    """The job was cancelled, deleted or given to another slot."""


class _InTheWay(Exception):
    """The job only looked short, and others are waiting for the slot that is reserved for short ones."""


class Runner:
    """Runs a slot's jobs, one at a time. Make it after the BLAS libraries are loaded."""

    def __init__(self, settings: Settings, slot: str, reserved: bool) -> None:
        self._slot, self._reserved = slot, reserved
        self._attempts = Attempts(Connection(settings), settings)
        self._storage = open_storage(settings)
        self._cores = Cores(settings)

    def solve_next(self, lane: Lane) -> None:
        claimed = despite_redis_outage(lambda: self._attempts.claim(self._slot, lane, GRACE_SECONDS))
        if claimed is None:
            return
        job, busy = claimed
        log.info("job started", extra={"job": job.id, "attempt": job.attempt, "pid": os.getpid()})
        try:
            self._attempt(job, busy)
        except _Superseded:
            self._release("superseded")
            log.info("attempt abandoned", extra={"job": job.id, "attempt": job.attempt})
        except _InTheWay:
            self._release("moved to the long lane", lane="long")
        except dspg.NoSolution as error:
            self._fail(JobError(code=error.code, detail=error.detail))
        except dspg.InvalidProblem as error:
            self._fail(JobError(code="invalid_problem", detail=str(error)))
        except MemoryError:
            self._release(faults.OUT_OF_MEMORY.code, faults.OUT_OF_MEMORY)
        except StorageFull as error:
            self._fail(faults.storage_fault(error))
        except StorageError as error:
            self._release(str(error), faults.storage_fault(error))
        except Exception:
            log.exception("solver error", extra={"job": job.id, "attempt": job.attempt})
            self._fail(faults.INTERNAL)

    def _attempt(self, job: JobRecord, busy: Busy) -> None:
        # Each attempt writes a file of its own, so one that was given up for dead cannot overwrite its successor's.
        name = f"{job.folder}/result-{job.attempt}"
        self._cores.take_share(job, busy)
        with Reporter(self._attempts, self._slot, job.time_limit, Surroundings(busy, 0)) as reporter:
            problem = despite_storage_outage(lambda: documents.load_problem(self._storage, job.folder))
            with reporter.clock_running():
                result = self._solve(job, problem, reporter)
            size = despite_storage_outage(lambda: documents.save_result(self._storage, name, result))

        progress = {field: getattr(result, field) for field in ("gap", "primal_objective", "dual_objective", "seconds")}
        progress |= {"iteration": result.iterations, "fraction": 1.0}
        outcome = (name, size, result.termination, progress)
        if not despite_redis_outage(lambda: self._attempts.complete(self._slot, job.id, *outcome)):
            with suppress(StorageError):
                self._storage.delete_file(name)
            raise _Superseded
        summary = {"termination": result.termination, "iterations": result.iterations, "seconds": result.seconds}
        log.info("job completed", extra={"job": job.id, "attempt": job.attempt, **summary})

    def _solve(self, job: JobRecord, problem: dspg.Problem, reporter: Reporter) -> dspg.Result:
        welcome_until = time.monotonic() + RESERVED_SLOT_SECONDS
        seen = reporter.surroundings

        def on_progress(progress: dspg.Progress) -> None:
            nonlocal seen
            reporter.add(progress)
            if reporter.surroundings is seen:
                return
            seen = reporter.surroundings
            if seen is None:
                raise _Superseded
            if self._reserved and seen.short_lane_wait > _TOLERATED_WAIT_SECONDS and time.monotonic() > welcome_until:
                raise _InTheWay
            self._cores.adjust_share(job, seen.busy)

        if seen is None:
            raise _Superseded
        return dspg.solve(problem, progress=on_progress)

    def _fail(self, error: JobError) -> None:
        faults.log_setback(despite_redis_outage(lambda: self._attempts.fail(self._slot, error)), error.code)

    def _release(self, reason: str, fault: JobError | None = None, lane: Lane | None = None) -> None:
        faults.log_setback(despite_redis_outage(lambda: self._attempts.release(self._slot, fault, lane)), reason)
