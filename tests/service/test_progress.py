"""History and server-sent events."""

import json
from contextlib import contextmanager
from itertools import islice

from tests.service.client import until
from tests.service.problems import lasting, quick


@contextmanager
def events(client, job, last_id=None):
    def parsed(lines):
        fields = {}
        for line in lines:
            if line:
                fields.update([line.split(": ", 1)])
            elif "data" in fields:
                yield fields | {"data": json.loads(fields["data"])}
                fields = {}

    headers = {"Last-Event-ID": last_id} if last_id else {}
    with client.stream("GET", f"/v1/jobs/{job['id']}/events", headers=headers) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        yield parsed(response.iter_lines())


def history(client, job, **parameters):
    return client.read(f"/v1/jobs/{job['id']}/history", **parameters)["history"]


def test_history_grows_while_the_job_runs_and_outlasts_a_cancel(client):
    job = client.iterating(client.submit(lasting(variables=200)))
    seen = history(client, job)
    last = seen[-1]["iteration"]
    assert last >= job["progress"]["iteration"]
    assert until(lambda: history(client, job, after=last))[0]["iteration"] == last + 1
    client.cancel(job)
    assert history(client, job)[: len(seen)] == seen


def test_a_completed_job_has_its_results_history(client):
    job = client.finish(client.submit(quick()))
    entries = client.result(job)["history"]
    assert history(client, job) == entries
    assert history(client, job, after=entries[1]["iteration"]) == entries[2:]


def test_events_carry_every_iteration_once_and_end_with_the_job(client):
    job = client.submit(lasting(1, variables=200))
    with events(client, job) as stream:
        *earlier, last = stream
    assert (last["event"], last["data"]) == ("end", client.job(job))
    iterations = [event["data"]["iteration"] for event in earlier if event["event"] == "progress"]
    assert iterations == [entry["iteration"] for entry in client.result(job)["history"]]


def test_events_resume_after_the_last_id(client):
    job = client.submit(lasting(variables=200))
    with events(client, job) as stream:
        assert next(stream)["event"] == "status"
        *_, third = islice((event for event in stream if event["event"] == "progress"), 3)
    client.wait_for(job, lambda now: now["progress"]["iteration"] > third["data"]["iteration"])
    client.cancel(job)
    with events(client, job, third["id"]) as stream:
        first, *_, last = stream
    assert first["data"]["iteration"] == third["data"]["iteration"] + 1
    assert last["data"]["status"] == "cancelled"


def test_an_id_from_another_attempt_replays_from_the_start(client):
    job = client.finish(client.submit(quick()))
    with events(client, job, "7:3") as stream:
        assert [event["data"] for event in stream][:-1] == history(client, job)
