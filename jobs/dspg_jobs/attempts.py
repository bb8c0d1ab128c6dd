"""Jobs as workers see them: claim one for a slot, report on it, end it, and recover those of lost slots.

Every call may be repeated safely when its reply was lost.
"""

from dataclasses import dataclass
from typing import Any

import orjson

from dspg_jobs.connection import Connection
from dspg_jobs.records import JobError, JobRecord, Lane
from dspg_jobs.settings import Settings


@dataclass(frozen=True)
class Busy:
    """How many slots are solving, this one included."""

    worker: int
    machine: int


@dataclass(frozen=True)
class Surroundings:
    busy: Busy
    short_lane_wait: float
    """The seconds that the next short job has been waiting."""


@dataclass(frozen=True)
class Claim:
    job: JobRecord
    busy: Busy
    step: int
    """0 for a job of one step."""
    number: int
    """It tells this claim from every other on the job's steps."""


def _json(value: object) -> str:
    # orjson writes NaN and infinities as null.
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def _fields(error: JobError | None) -> dict[str, str] | None:
    return None if error is None else error.model_dump()


class Attempts:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._call = connection.call
        self._settings = settings

    def claim(self, slot: str, lane: Lane, grace: float) -> Claim | None:
        """Take the lane's oldest job, or its next step. Unless it reports, it is due `grace` s after its limit."""
        reply = self._call("claim", slot=slot, lane=lane, grace=grace)
        if not reply:
            return None
        job, busy = JobRecord.model_validate(reply["job"]), Busy(**reply["busy"])
        return Claim(job, busy, int(reply.get("step", 0)), reply.get("claim", 0))

    def report(
        self, slot: str, points: list[dict[str, Any]], progress: dict[str, Any] | None, seconds_left: float
    ) -> Surroundings | None:
        """Add to the history. None says that the attempt no longer counts and should stop."""
        batch = None
        if points:
            batch = {"first": points[0]["iteration"], "last": points[-1]["iteration"], "text": _json(points)[1:-1]}
        reply = self._call(
            "report", slot=slot, batch=batch, progress=progress and _json(progress), seconds_left=seconds_left
        )
        return Surroundings(Busy(**reply["busy"]), reply["short_lane_wait"]) if reply else None

    def finish_step(self, slot: str, claim: Claim, stored_bytes: int, spent: float) -> JobRecord | None:
        """Record that the step's file is written. None if the attempt no longer counts."""
        fields = {"step": str(claim.step), "claim": claim.number, "bytes": stored_bytes, "spent": spent}
        reply = self._call("finish_step", slot=slot, id=claim.job.id, **fields)
        return JobRecord.model_validate(reply) if reply else None

    def complete(
        self, slot: str, job_id: str, result: str, stored_bytes: int, termination: str, progress: dict[str, Any]
    ) -> bool:
        """Make the file `result` the job's result, unless the attempt no longer counts."""
        fields = {"result": result, "bytes": stored_bytes, "termination": termination, "progress": _json(progress)}
        return bool(self._call("complete", slot=slot, id=job_id, **fields))

    def fail(self, slot: str, error: JobError) -> JobRecord | None:
        reply = self._call("fail", slot=slot, error=_fields(error))
        return JobRecord.model_validate(reply) if reply else None

    def release(
        self, slot: str, fault: JobError | None = None, lane: Lane | None = None, gone: bool = False
    ) -> JobRecord | None:
        """Hand the slot's job back, perhaps to another lane. A fault uses up one of the job's attempts."""
        limit = self._settings.max_attempts
        reply = self._call("release", slot=slot, fault=_fields(fault), lane=lane, gone=gone, max_attempts=limit)
        return JobRecord.model_validate(reply) if reply else None

    def renew(self, slots: list[str], overdue: JobError) -> tuple[dict[str, str], list[JobRecord]]:
        """Renew leases, and fail jobs past their deadline with the error `overdue`.

        Returns the job id of each slot whose attempt no longer counts, and the jobs just failed.
        """
        reply = self._call("renew", slots=slots, lease=self._settings.lease_seconds, overdue=_fields(overdue))
        return dict(reply["stale"]), [JobRecord.model_validate(job) for job in reply["overdue"]]

    def reap(self, fault: JobError) -> list[JobRecord]:
        """Take back the jobs of slots whose lease has run out."""
        lease, limit = self._settings.lease_seconds, self._settings.max_attempts
        reply = self._call("reap", lease=lease, fault=_fields(fault), max_attempts=limit)
        return [JobRecord.model_validate(job) for job in reply]
