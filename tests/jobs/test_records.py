"""The rules of the job records, in a real Redis, with each race played out in a fixed order."""

import asyncio
import time

import pytest
from redis import RedisError

from dspg_jobs.attempts import Attempts, Busy
from dspg_jobs.connection import AsyncConnection, Connection
from dspg_jobs.records import JobError, Submission, new_id
from dspg_jobs.registry import Registry
from dspg_jobs.settings import Settings
from tests.service.harness import Lab

LOST = JobError(code="worker_lost", detail="")
OVERDUE = JobError(code="time_limit", detail="")
FIRST, SECOND, ELSEWHERE = "machine:a:1", "machine:b:1", "other:c:1"


class Records:
    def __init__(self, redis, run):
        settings = Settings(redis_url=redis.url)
        self.redis, self.run = redis.client, run
        self.asynchronous = AsyncConnection(settings)
        self.registry = Registry(self.asynchronous, settings)
        self.call = Connection(settings).call
        self.attempts = Attempts(Connection(settings), settings)

    def add(self, job_id=None, time_limit=60, **fields):
        submission = Submission(lane="short", variables=2, tasks=1, time_limit=time_limit, bytes=10, **fields)
        return self.run(self.registry.create_job("ada", job_id or new_id(), submission, None, None)).id

    def get(self, job_id):
        return self.run(self.registry.get_job("ada", job_id))

    def claim(self, slot):
        claimed = self.attempts.claim(slot, "short", grace=0)
        return claimed and claimed.job.id

    def complete(self, slot, job_id, result):
        return self.attempts.complete(slot, job_id, result, 5, "optimal", {"gap": 0.1 + 0.2})

    def take(self, slot):
        return self.attempts.claim(slot, "short", grace=0)

    def finish(self, slot, claim, spent=0):
        return self.attempts.finish_step(slot, claim, 3, spent)

    def pretend(self, lapsed_slot=None, outage=False):
        """Set the stored times as if a lease had run out, with or without an outage of Redis to blame."""
        if lapsed_slot:
            self.redis.zadd("dspg:leases", {lapsed_slot: 0})
        self.redis.hset("dspg:pulse", mapping={"since": 0, "last": 0 if outage else 9e12})


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("records")) as lab:
        yield lab.redis()


@pytest.fixture
def records(redis):
    redis.client.flushall()
    with asyncio.Runner() as runner:
        records = Records(redis, runner.run)
        yield records
        runner.run(records.asynchronous.client.aclose())


def test_each_job_is_claimed_once_and_in_order(records):
    jobs = [records.add(), records.add()]
    assert [records.claim(slot) for slot in (FIRST, SECOND, ELSEWHERE)] == [*jobs, None]


def test_a_call_repeated_after_a_lost_reply_changes_nothing(records):
    job, other = records.add(), records.add()
    assert records.add(job) == job
    assert records.claim(FIRST) == records.claim(FIRST) == job
    assert records.complete(FIRST, job, "result-1")
    assert records.complete(FIRST, job, "result-1")
    assert (records.get(job).attempt, records.get(other).status) == (1, "queued")
    totals = records.run(records.registry.statistics()).totals
    assert (totals["submitted"], totals["outcome:completed:optimal"], totals["stored_bytes"]) == (2, 1, 25)


def test_progress_keeps_every_digit(records):
    job = records.add()
    records.claim(FIRST)
    records.complete(FIRST, job, "result-1")
    assert records.get(job).progress == {"gap": 0.1 + 0.2}


@pytest.mark.parametrize("late_call", ["report", "complete", "fail", "release"])
def test_an_attempt_whose_lease_ran_out_cannot_touch_the_job(records, late_call):
    job = records.add()
    records.claim(FIRST)
    records.pretend(lapsed_slot=FIRST)
    assert [each.status for each in records.attempts.reap(LOST)] == ["queued"]
    records.claim(SECOND)
    before = records.get(job)
    assert not {
        "report": lambda: records.attempts.report(FIRST, [{"iteration": 1}], {"iteration": 1}, 5),
        "complete": lambda: records.complete(FIRST, job, "result-1"),
        "fail": lambda: records.attempts.fail(FIRST, LOST),
        "release": lambda: records.attempts.release(FIRST, LOST),
    }[late_call]()
    assert records.get(job) == before
    assert records.complete(SECOND, job, "result-2")


def test_an_outage_of_redis_is_held_against_no_lease_or_deadline(records):
    job = records.add(time_limit=0.001)
    records.claim(FIRST)
    time.sleep(0.01)
    records.pretend(lapsed_slot=FIRST, outage=True)
    assert records.attempts.reap(LOST) == []
    assert records.attempts.renew([FIRST], OVERDUE) == ({}, [])
    records.pretend()
    assert records.attempts.renew([FIRST], OVERDUE) == ({FIRST: job}, [records.get(job)])
    assert records.get(job).error == OVERDUE


def test_only_faults_use_up_attempts(records):
    job = records.add()
    statuses = []
    for fault in (LOST, None, None, LOST, None, LOST):
        records.claim(FIRST)
        statuses.append(records.attempts.release(FIRST, fault).status)
    assert statuses == ["queued"] * 5 + ["failed"]
    assert (records.get(job).error, records.claim(FIRST)) == (LOST, None)


def test_a_cancel_beats_a_later_result(records):
    job = records.add()
    records.claim(FIRST)
    records.run(records.registry.cancel_job("ada", job))
    assert records.attempts.renew([FIRST], OVERDUE)[0] == {FIRST: job}
    assert not records.complete(FIRST, job, "result-1")
    assert (records.get(job).status, records.get(job).result) == ("cancelled", None)


def test_a_slot_that_wrote_for_a_deleted_job_trashes_its_folder_again(records):
    job = records.add()
    records.claim(FIRST)
    records.run(records.registry.delete("ada", "jobs", job))
    records.redis.delete("dspg:trash")
    records.attempts.release(FIRST, LOST)
    assert records.call("expire")["folders"] == [f"jobs/{job}"]


def test_admitted_files_stay_in_the_trash_until_their_record_exists(records):
    kept, abandoned = new_id(), new_id()
    for job in (kept, abandoned):
        records.run(records.registry.admit_job("ada", job, None))
    records.add(kept)
    assert records.redis.zrange("dspg:trash", 0, -1) == [f"jobs/{abandoned}".encode()]
    assert not records.call("expire")["folders"]


def test_a_forgotten_job_leaves_no_key_of_its_own(records):
    job = records.add()
    records.claim(FIRST)
    records.attempts.report(FIRST, [{"iteration": 1}], {"iteration": 1}, 5)
    records.attempts.fail(FIRST, LOST)
    records.run(records.registry.delete("ada", "jobs", job))
    assert {key.decode() for key in records.redis.scan_iter()} == {
        f"dspg:{name}" for name in ("format", "totals", "numbers", "leases", "trash")
    }


def test_live_history_is_bounded_and_has_each_iteration_once(records):
    job = records.add()
    records.claim(FIRST)
    # The second batch comes again, longer, as after a lost reply.
    for start, stop in ((0, 50), (50, 60), (50, 10_000), (10_000, 10_050)):
        records.attempts.report(FIRST, [{"iteration": number} for number in range(start, stop)], None, 5)
    for after, first in ((-1, 50), (10_020, 10_021)):
        _, entries = records.run(records.registry.live_history("ada", job, after))
        assert [entry["iteration"] for entry in entries] == list(range(first, 10_050))


def test_busy_slots_are_counted_by_worker_and_by_machine(records):
    for slot in (FIRST, SECOND, ELSEWHERE):
        records.add()
        records.claim(slot)
    records.add()
    assert records.attempts.claim("machine:a:2", "short", 0).busy == Busy(worker=2, machine=3)


def test_records_of_a_newer_format_are_left_alone(records):
    records.add()
    records.redis.set("dspg:format", 2)
    with pytest.raises(RedisError, match="Upgrade"):
        records.claim(FIRST)


def past_the_first_step(records, steps):
    job = records.add(steps=steps)
    first = records.take(FIRST)
    assert (first.step, records.take(SECOND)) == (0, None)
    records.finish(FIRST, first, spent=1)
    return job


def test_middle_steps_run_side_by_side_and_the_last_waits_for_them(records):
    job = past_the_first_step(records, 4)
    one, two = records.take(FIRST), records.take(SECOND)
    assert (one.step, two.step, records.take(ELSEWHERE)) == (1, 2, None)
    assert records.take(FIRST).number == one.number
    records.finish(SECOND, two, spent=5)
    assert records.take(SECOND) is None
    assert records.finish(FIRST, one, spent=4) == records.finish(FIRST, one, spent=4)
    last = records.take(SECOND)
    assert (last.step, last.job.finished, last.job.spent) == (3, {0: 1, 1: 2, 2: 3}, 5)
    assert records.complete(SECOND, job, "result-1")
    assert (records.get(job).attempt, records.get(job).bytes, records.take(FIRST)) == (1, 10 + 3 * 3 + 5, None)


def test_a_lost_step_runs_again_alone_and_its_late_finish_does_not_count(records):
    job = past_the_first_step(records, 4)
    lost, other = records.take(FIRST), records.take(SECOND)
    records.attempts.report(FIRST, [], {"fraction": 0.8, "seconds": 2}, 5)
    records.pretend(lapsed_slot=FIRST)
    assert [each.status for each in records.attempts.reap(LOST)] == ["running"]
    again = records.take(ELSEWHERE)
    assert (again.step, records.finish(FIRST, lost)) == (lost.step, None)
    records.attempts.report(ELSEWHERE, [], {"fraction": 0.1, "seconds": 1}, 5)
    assert records.get(job).overall_progress == {"fraction": 1.8 / 4, "seconds": 2}
    assert records.finish(SECOND, other)
    assert records.finish(ELSEWHERE, again).finished[lost.step] == again.number != lost.number


def test_each_step_has_its_own_attempts(records):
    job = past_the_first_step(records, 5)
    for _ in range(2):
        for _ in range(2):
            records.take(FIRST)
            assert records.attempts.release(FIRST, LOST).status == "queued"
        records.finish(FIRST, records.take(FIRST))
    for _ in range(3):
        assert records.take(FIRST).step == 3
        records.attempts.release(FIRST, LOST)
    assert (records.get(job).error, records.take(FIRST)) == (LOST, None)


def test_one_cancel_ends_every_step(records):
    job = past_the_first_step(records, 6)
    one, _ = records.take(FIRST), records.take(SECOND)
    records.run(records.registry.cancel_job("ada", job))
    assert records.attempts.renew([FIRST, SECOND], OVERDUE)[0] == {FIRST: job, SECOND: job}
    assert (records.finish(FIRST, one), records.take(ELSEWHERE)) == (None, None)


def test_a_job_that_changes_lane_takes_its_open_steps_along(records):
    past_the_first_step(records, 6)
    records.take(FIRST), records.take(SECOND)
    records.attempts.release(FIRST, lane="long")
    assert (records.take(FIRST), records.attempts.claim(FIRST, "long", 0).step) == (None, 1)


def test_a_search_by_label_reads_past_any_number_of_other_jobs(records):
    wanted = [records.add(label=label) for label in ("Stocks 50%.", "my STOCKS 50%. again", "stocks 50%.")]
    for number in range(1100):
        records.add(label=None if number % 2 else "stocks 500")
    first, cursor = records.run(records.registry.list_jobs("ada", None, 2, None, "stocks 50%."))
    second, end = records.run(records.registry.list_jobs("ada", "queued", 2, cursor, "stocks 50%."))
    assert ([job.id for job in first + second], end) == (wanted[::-1], None)
