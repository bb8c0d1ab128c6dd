"""A result's fields and files."""

import csv
import io

import networkx
import numpy as np
import pytest

import dspg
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
        assert "edges.task-well.csv" in fetch(client, job, "edges.csv", task=task).headers["content-disposition"]
    assert "'ill', 'well'" in refusal(fetch(client, job, "precision.csv"), 422)


def test_the_solved_matrix_and_the_datas_units_on_request(client):
    samples = chain_samples(4, 50) * [1, 10, 100, 0.1] + 7
    job = client.finish(client.submit({"samples": samples.tolist(), "standardize": True, "ddof": 1}))
    solved = client.result(job, include="sample_covariance")
    np.testing.assert_allclose(solved["sample_covariance"], np.corrcoef(samples.T))
    np.testing.assert_allclose([solved["means"], solved["scales"]], [samples.mean(0), samples.std(0, ddof=1)])
    rescaled = client.result(job, include="covariance,sample_covariance", units="data")
    file = np.load(io.BytesIO(fetch(client, job, "covariance.npy", units="data").content))
    for matrix in (rescaled["covariance"], rescaled["sample_covariance"], np.linalg.inv(rescaled["precision"]), file):
        np.testing.assert_allclose(matrix, np.cov(samples.T), rtol=1e-6)
    assert (solved["units"], rescaled["units"], solved["fitted"]["n_samples"]) == ("solved", "data", 50)


def test_the_request_comes_back_without_its_data_and_makes_the_same_job(client):
    samples, groups = chain_samples(4, 50).tolist(), [["a", "b"], ["c", "d"]]
    regularizers = [{"type": "l1"}, {"type": "block", "p": "inf", "groups": groups, "lambda": 0.01}]
    select = {"method": "ebic", "count": 4}
    request = {"samples": samples, "variables": list("abcd"), "regularizers": regularizers, "select": select}
    job = client.submit(request | {"constraints": [{"type": "zeros", "pairs": [["a", "d"]]}], "refit": True})
    understood = client.read(f"/v1/jobs/{job['id']}/request")
    assert (understood["indefinite"], understood["select"]["gamma"], understood["solver"]["tol"]) == (
        "repair",
        0.5,
        1e-8,
    )
    assert ("samples" in understood, "lambda" in understood["regularizers"][0]) == (False, False)
    assert understood["regularizers"][1]["groups"] == [[0, 1], [2, 3]]
    result = client.result(client.finish(job), include="dual")
    assert client.solve(understood | {"samples": samples})["precision"] == result["precision"]
    assert dspg.verify(understood | {"samples": samples}, result).optimal


def test_a_large_array_of_the_request_leaves_its_shape(client):
    weighted = [{"type": "l1", "lambda": 0.5, "weights": np.ones((300, 300)).tolist()}]
    job = client.submit(quick(300) | {"regularizers": weighted})
    assert client.read(f"/v1/jobs/{job['id']}/request")["regularizers"][0]["weights"] == {"omitted": [300, 300]}
    client.delete(f"/v1/jobs/{job['id']}")
    refusal(client.get(f"/v1/jobs/{job['id']}/request"), 404)
