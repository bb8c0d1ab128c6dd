"""Health, metrics, logs and the documentation routes."""

import re

from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from tests.service.client import until
from tests.service.problems import lasting, quick


def test_health_and_readiness(client):
    assert client.read("/healthz") == {"status": "ok"}
    assert client.read("/readyz") == {"status": "ok", "workers": 1, "slots": 2}


def test_metrics_count_what_happened(client):
    before = client.metrics()
    client.solve(quick())
    client.cancel(client.iterating(client.submit(lasting())))
    growth = {name: value - before.get(name, 0) for name, value in client.metrics().items()}
    assert growth["dspg_jobs_submitted_total"] == 2
    assert growth['dspg_jobs_finished_total{reason="optimal",status="completed"}'] == 1
    assert growth['dspg_jobs_finished_total{reason="",status="cancelled"}'] == 1
    assert growth['dspg_jobs{status="completed"}'] == growth['dspg_jobs{status="cancelled"}'] == 1
    for name in ("dspg_job_wait_seconds", "dspg_job_solve_seconds"):
        assert growth[f"{name}_count"] == growth[f'{name}_bucket{{le="600"}}'] == 2
    assert growth["dspg_job_solve_seconds_sum"] >= 0.04
    families = {family.name: family for family in text_string_to_metric_families(client.get("/metrics").text)}
    assert families["dspg_workers"].samples[0].value == 1
    assert {sample.labels["lane"] for sample in families["dspg_queue_depth"].samples} == {"short", "long"}


def test_logs_follow_a_job_by_its_id(service, client):
    job = client.finish(client.submit(quick()))
    until(lambda: service.events("job completed", job=job["id"]))
    steps = {(event["part"], event["message"]) for event in service.events(job=job["id"])}
    assert steps == {("api", "job accepted"), ("worker", "job started"), ("worker", "job completed")}
    assert not service.events(level="error")


def test_the_schema_is_valid_and_its_examples_work(client):
    schema = client.read("/openapi.json")
    validate(schema)
    examples = schema["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]["examples"]
    assert [client.solve(example["value"])["termination"] for example in examples.values()] == ["optimal"] * 2
    upload = schema["paths"]["/v1/datasets"]["post"]["requestBody"]["content"]["text/csv"]["example"]
    assert client.upload(upload)["variables"] == ["height", "weight"]


def test_the_docs_page_needs_no_other_host(client):
    addresses = re.findall(r'(?:src|href)="([^"]+)"', client.get("/docs").text)
    assert addresses
    assert all(re.match(r"/\w", address) for address in addresses)
    assert {client.get(address).status_code for address in addresses} == {200}
