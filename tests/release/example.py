"""The shipped example, as a user's first request."""

import json
from pathlib import Path

import dspg

ROOT = Path(__file__).parents[2]
EXAMPLE = json.loads((ROOT / "examples/request.json").read_text())


def assert_answers_example(client, job):
    assert client.finish(job)["termination"] == "optimal"
    verification = dspg.verify(EXAMPLE, client.result(job, include="dual"))
    assert verification.faults == []
    assert verification.optimal
