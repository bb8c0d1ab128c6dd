"""Bad input is refused by name, before anything is queued."""

import gzip
import json

import pytest

from tests.service.client import refusal
from tests.service.problems import chain_samples, lasso, quick

BIG = chain_samples(20, 2000).tolist()
BODIES = {
    "ragged": (lasso([[1, 2], [3]]), "row 1"),
    "ragged and big": (lasso([*BIG, [1]]), "row 2000"),
    "empty": (lasso([]), "samples"),
    "text in a cell": (lasso([[1, 2], [3, "x"]]), "column 1"),
    "missing value": (lasso([[1, 2], [3, None], [4, 1]]), "missing"),
    "constant column": (lasso([[1, 2], [3, 2]], variables=["a", "flat"]), "flat"),
    "asymmetric": ({"covariance": [[1, 0.5], [0.2, 1]]}, "symmetric"),
    "index": (quick(constraints=[{"type": "zeros", "pairs": [[0, 99]]}]), "99"),
    "name": (quick(constraints=[{"type": "zeros", "pairs": [[0, "nobody"]]}]), "nobody"),
    "p": (quick(regularizers=[{"type": "lp", "p": 0.5, "lambda": 1}]), "regularizers[0].p"),
    "lambda": (quick(regularizers=[{"type": "l1", "lambda": -1}]), "lambda"),
    "unknown field": (quick(standardise=True), "standardise"),
    "long unknown field": (quick(**{"x" * 5000: 1}), "xxx"),
    "unknown dataset": (lasso({"dataset": "0" * 32}), "dataset"),
    "path as a dataset": (lasso({"dataset": "../jobs"}), "dataset"),
    "NaN": (b'{"samples": [[1, NaN]]}', "nan"),
    "overflow": (b'{"samples": [[1, 1e999]]}', "json"),
    "half a surrogate": (b'{"covariance": [[1]], "label": "\\ud800"}', "json"),
    "broken": (b'{"samples": [[1, 2]', "line 1"),
    "not text": (b"\x80\x81\x82\x83\x84", "utf-8"),
    "no body": (b"", "empty"),
    "not an object": (b"[1]", "object"),
    "deep": (b'{"samples":' + b"[" * 50_000 + b"]" * 50_000 + b"}", "nested"),
}


@pytest.mark.parametrize("path", ["/v1/jobs", "/v1/validate"])
@pytest.mark.parametrize(("body", "cause"), BODIES.values(), ids=BODIES)
def test_a_bad_body(client, path, body, cause):
    before = client.metrics()["dspg_jobs_submitted_total"]
    response = client.post(path, content=body if isinstance(body, bytes) else json.dumps(body))
    assert cause in refusal(response, 422, "invalid_problem").lower()
    assert response.json()["errors"][0].keys() == {"field", "detail"}
    assert client.metrics()["dspg_jobs_submitted_total"] == before


@pytest.mark.parametrize(
    ("encoding", "body", "status", "cause"),
    [
        ("br", b"{}", 415, "gzip"),
        ("gzip", b"{}", 422, "not gzip"),
        ("gzip", gzip.compress(b"{}")[:-4], 422, "cut short"),
    ],
    ids=["brotli", "plain", "truncated"],
)
def test_a_bad_encoding(client, encoding, body, status, cause):
    assert cause in refusal(client.post("/v1/jobs", content=body, headers={"Content-Encoding": encoding}), status)


@pytest.mark.parametrize(
    "query",
    ["?limit=0", "?limit=x", "?status=done", "?cursor=abc", "/x?wait=61", "/x?wait=nan", "/x/history?after=1.5"],
)
def test_a_bad_parameter_is_named(client, query):
    name = query.split("?")[1].split("=")[0]
    assert refusal(client.get(f"/v1/jobs{query}"), 422, "invalid_request").startswith(f"{name}: ")


@pytest.mark.parametrize("path", ["/v1/jobs/nope", "/v1/jobs/%00%ff", "/v1/jobs/%2e%2e", "/v1/datasets/x", "/v2/jobs"])
def test_unknown_addresses(client, path):
    refusal(client.get(path), 404, "not_found")


def test_a_wrong_method_lists_the_right_ones(client):
    response = client.put("/v1/jobs")
    refusal(response, 405)
    assert set(response.headers["allow"].split(", ")) == {"GET", "POST"}
