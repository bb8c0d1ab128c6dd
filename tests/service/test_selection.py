"""Jobs that choose λ or resample, spread over workers, and jobs that start from others."""

import json
import signal

import numpy as np
import pytest

import dspg
from dspg.exports import export
from tests.service.client import refusal, until
from tests.service.problems import chain_samples, lasso, lasting, quick

SAMPLES = chain_samples(12, 150).round(3).tolist()


def selecting(method, samples=SAMPLES, **select):
    return lasso(samples, select={"method": method, **select})


def slow_stars(subsamples):
    """Each path takes some tenths of a second."""
    samples = chain_samples(100, 200).round(2).tolist()
    return selecting("stars", samples, subsamples=subsamples, count=20) | {"solver": {"method": "dspg"}}


def steps_run(workers, job):
    return [[event["step"] for event in worker.events("job started", job=job["id"])] for worker in workers]


def kill_step(workers, job, step):
    def doing_it():
        return [(worker, each) for worker in workers for each in worker.events("job started", job=job["id"], step=step)]

    [(worker, event)] = until(doing_it)
    next(process for process in worker.family() if process.pid == event["pid"]).send_signal(signal.SIGKILL)


def assert_same_choice(found, request):
    expected = dspg.solve(request)
    assert found["selection"] == json.loads(expected.selection.model_dump_json())
    np.testing.assert_array_equal(found["precision"], expected.precision)


@pytest.fixture(scope="module")
def fleet(module_lab):
    redis = module_lab.redis()
    api, workers = module_lab.api(redis), [module_lab.worker(redis, threads=1, log_level="debug") for _ in range(2)]
    module_lab.wait_ready()
    return api.client, workers


@pytest.mark.parametrize("method", ["ebic", "cv", "stars"])
def test_the_service_chooses_exactly_as_the_library_does(fleet, method):
    client, request = fleet[0], selecting(method, seed=4)
    result = client.solve(request, include="dual")
    assert_same_choice(result, request)
    assert dspg.verify(request, result).optimal


@pytest.mark.parametrize(
    "select",
    [{}, {"shuffle": True}, {"regularizers": [0, 1], "count": 2, "folds": 2}, {"stop_early": True, "refit": True}],
)
def test_a_stored_request_still_leaves_shuffle_to_the_rows(fleet, select):
    series = np.cumsum(SAMPLES, axis=0)[:, :4].tolist()
    request = selecting("cv", series, **{"count": 4} | select) | {"standardize": True}
    request["regularizers"].append({"type": "ridge", "lambda": 0.1})
    result = fleet[0].solve(request)
    assert_same_choice(result, request)
    assert ("run of consecutive rows" in json.dumps(result["warnings"])) == ("shuffle" not in select)


def test_subsamples_spread_over_workers_under_one_rising_figure(fleet):
    (client, workers), request = fleet, slow_stars(6)
    job = client.submit(request)
    with client.stream("GET", f"/v1/jobs/{job['id']}/events") as stream:
        events = [json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:")]
    fractions = [event["progress"]["fraction"] for event in events if event.get("progress")]
    assert (fractions, fractions[-1], len(set(fractions)) > 4) == (sorted(fractions), 1, True)
    result = client.result(job)
    assert [event["iteration"] for event in events if "iteration" in event] == list(range(result["iterations"] + 1))
    first, second = steps_run(workers, job)
    assert (sorted(first + second), bool(first and second), events[-1]["attempt"]) == (list(range(9)), True, 1)


def test_a_slot_loads_the_problem_once_for_its_run_of_steps(fleet):
    client, workers = fleet
    job = client.finish(client.submit(slow_stars(8)))
    assert sum(map(len, steps_run(workers, job))) == 11
    # A slot lets go when no step waits, so the last step may have to load it again.
    assert 1 <= sum(len(worker.events("loading the problem", job=job["id"])) for worker in workers) <= 3


def test_a_killed_step_runs_again_and_the_others_do_not(fleet):
    (client, workers), request = fleet, slow_stars(4)
    job = client.submit(request)
    kill_step(workers, job, 2)
    assert client.finish(job)["termination"] == "optimal"
    first, second = steps_run(workers, job)
    assert len(first + second) <= 8
    assert_same_choice(client.result(job), request)


def test_one_cancel_frees_every_worker(fleet):
    client, workers = fleet
    until(lambda: client.read("/readyz")["slots"] == 4)
    job = client.submit(lasting(variables=60, select={"method": "stars", "subsamples": 40, "lambdas": [0.1]}))
    until(lambda: client.metrics()['dspg_slots{state="busy"}'] == 2)
    assert client.solve(quick())["termination"] == "optimal"
    assert client.cancel(job)["status"] == "cancelled"
    until(lambda: client.metrics()['dspg_slots{state="busy"}'] == 0)
    assert sum(map(len, steps_run(workers, job))) == 3
    assert client.metrics()['dspg_queue_depth{lane="long"}'] == 0


def test_the_time_limit_is_the_whole_jobs(fleet):
    result = fleet[0].solve(lasting(1, variables=20, select={"method": "cv", "lambdas": [0.2, 0.1]}))
    assert result["termination"] == "time_limit"
    assert "selection_cut_short" in [notice["code"] for notice in result["warnings"]]


@pytest.mark.parametrize(
    "study",
    [
        {"bootstrap": {"resamples": 8, "seed": 1}, "groups": [[0, 1], [2]], "edge_tests": {}},
        {"bootstrap": {"resamples": 4, "kind": "drop"}},
        {
            "samples": None,
            "tasks": [{"samples": SAMPLES[:90]}, {"samples": SAMPLES[90:]}],
            "compare": {"permutations": 4},
        },
    ],
)
def test_workers_resample_exactly_as_the_library_does(fleet, study):
    client, request = fleet[0], selecting("ebic", count=5) | study
    job, expected = client.finish(client.submit(request)), dspg.solve(request)
    result = client.result(job, include="dual,nodes")
    findings = expected.model_dump(mode="json", include={"bootstrap", "comparison", "edge_tests", "warnings"})
    assert {name: result[name] for name in findings} == findings
    assert result["nodes"] == [node.model_dump() for node in expected.nodes]
    assert dspg.verify(request, result).optimal
    for name in ("edges.csv", "nodes.csv", "differences.csv"):
        assert client.get(f"/v1/jobs/{job['id']}/result/{name}").content == b"".join(export(expected, name))


def test_a_bootstrap_says_that_it_resamples_and_can_be_cancelled(fleet):
    client = fleet[0]
    job = client.submit(selecting("ebic") | {"bootstrap": {"resamples": 100_000}})
    client.wait_for(job, lambda now: (now["progress"] or {}).get("resampling"))
    assert client.cancel(job)["status"] == "cancelled"
    until(lambda: client.metrics()['dspg_slots{state="busy"}'] == 0)


@pytest.mark.slow
def test_a_bootstrap_returns_what_it_has_at_the_time_limit(fleet):
    result = fleet[0].solve(selecting("ebic") | {"bootstrap": {"resamples": 20_000}, "solver": {"time_limit": 2}})
    found = result["bootstrap"]
    assert (result["termination"], found["used"] + found["unfinished"]) == ("time_limit", 20_000)
    assert np.max(found["inclusion"]) == 1


@pytest.mark.slow
def test_a_killed_batch_of_resamples_runs_again_and_counts_once(fleet):
    (client, workers), request = fleet, selecting("ebic") | {"bootstrap": {"resamples": 400}}
    job = client.submit(request)
    kill_step(workers, job, 2)
    found = client.result(client.finish(job))["bootstrap"]
    assert found == dspg.solve(request).bootstrap.model_dump(mode="json")


def test_a_step_that_finds_no_solution_fails_the_job(fleet):
    constraints = [{"type": "linear", "terms": [[0, 0, 1]], "rhs": -1}]
    job = fleet[0].finish(fleet[0].submit(selecting("cv", lambdas=[0.1]) | {"constraints": constraints}))
    assert job["error"]["code"] == "infeasible"


@pytest.mark.parametrize("size", [12, 200])
def test_a_job_starts_from_another_even_if_that_is_then_deleted(fleet, size):
    client, request = fleet[0], lasso(chain_samples(size, 300).round(2).tolist(), solver={"method": "dspg"})
    first = client.finish(client.submit(request))
    second = client.submit(request | {"warm_start": first["id"]})
    cold = client.result(first)
    client.delete(f"/v1/jobs/{first['id']}")
    warm = client.result(client.finish(second))
    assert warm["primal_objective"] == pytest.approx(cold["primal_objective"], rel=2e-8)
    assert (warm["iterations"] <= 1 < cold["iterations"], warm["warnings"]) == (True, [])
    assert "There is no job" in refusal(client.post("/v1/jobs", json=request | {"warm_start": first["id"]}), 422)


def test_a_job_without_a_result_is_no_start(fleet):
    client = fleet[0]
    job = client.submit(lasting())
    assert "Wait for it" in refusal(client.post("/v1/jobs", json=quick(warm_start=job["id"])), 422)
    client.cancel(job)
    assert "cancelled" in refusal(client.post("/v1/validate", json=quick(warm_start=job["id"])), 422)


@pytest.mark.slow
def test_a_study_survives_the_death_of_everything(lab):
    serve, request = lab.serve(lease_seconds=3).wait_ready(), slow_stars(8)
    job = serve.client.submit(request)
    until(lambda: serve.events("job started", job=job["id"], step=4))
    serve.kill()
    serve.start().wait_ready()
    assert serve.client.finish(job)["termination"] == "optimal"
    assert steps_run([serve], job)[0].count(2) == 1
    assert_same_choice(serve.client.result(job), request)
