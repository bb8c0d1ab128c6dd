"""A result's fields and files."""

import csv
import io

import networkx
import numpy as np
import pytest

from tests.service.client import refusal
from tests.service.problems import assert_solves_lasso, chain_samples, lasso, quick


@pytest.fixture(scope="module", params=[6, 300], ids=["in a thread", "in a helper"])
def job(service, request):
    names = [f"v{number}é" for number in range(request.param)]
    return service.client.finish(service.client.submit(quick(request.param, variables=names)))


def fetch(client, job, file, **parameters):
    return client.get(f"/v1/jobs/{job['id']}/result/{file}", params=parameters)


def test_fields_on_request(service, client, job):
    plain = client.result(job)
    full = client.result(job, include="covariance, partial_correlation,edges,dual", exclude="history")
    assert full.keys() - plain.keys() == {"covariance", "partial_correlation", "edges", "dual"}
    assert plain.keys() - full.keys() == {"history"}
    precision = np.array(plain["precision"])
    assert_solves_lasso(precision, chain_samples(len(precision)))
    np.testing.assert_allclose(full["covariance"] @ precision, np.eye(len(precision)), atol=1e-10)
    assert len(full["edges"]) == plain["edge_count"] == np.count_nonzero(np.triu(precision, 1))
    assert client.result(job, include="edges", exclude="precision")["edges"] == full["edges"]
    assert not list(service.data_dir.glob("scratch/*"))


def test_files_hold_the_same_answer(client, job):
    result = client.result(job)
    matrix = fetch(client, job, "precision.npy")
    assert matrix.headers["content-disposition"] == 'attachment; filename="precision.npy"'
    assert int(matrix.headers["content-length"]) == len(matrix.content)
    assert np.load(io.BytesIO(matrix.content)).tolist() == result["precision"]
    edges = list(csv.DictReader(io.StringIO(fetch(client, job, "edges.csv").content.decode("utf-8-sig"))))
    graph = networkx.read_graphml(io.BytesIO(fetch(client, job, "graph.graphml").content))
    assert len(edges) == graph.number_of_edges() == result["edge_count"]


def test_unknown_fields_files_and_tasks(client, job):
    assert "edges" in refusal(client.get(f"/v1/jobs/{job['id']}/result?include=edge"), 422)
    assert "precision.npy" in refusal(fetch(client, job, "precision.pkl"), 404)
    assert "no tasks" in refusal(fetch(client, job, "precision.npy", task="0"), 422)


def test_a_task_by_name_or_index(client):
    samples = [chain_samples(4, seed=seed) for seed in (1, 2)]
    tasks = [{"name": name, "samples": rows.tolist()} for name, rows in zip(("ill", "well"), samples, strict=True)]
    job = client.finish(client.submit(lasso(None, tasks=tasks)))
    both = np.load(io.BytesIO(fetch(client, job, "precision.npy").content))
    assert_solves_lasso(both[1], samples[1])
    for task in ("well", "1"):
        assert np.array_equal(np.load(io.BytesIO(fetch(client, job, "precision.npy", task=task).content)), both[1])
    assert "'ill', 'well'" in refusal(fetch(client, job, "precision.csv"), 422)
