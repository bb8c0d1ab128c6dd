"""Requests generated from the OpenAPI schema, valid and not. FUZZ_EXAMPLES and FUZZ_SEED make a longer or other run."""

import os
import subprocess
import sys

import pytest

from tests.release.example import EXAMPLE, assert_answers_example
from tests.service.problems import chain_samples, npy

KEY = "fuzzing-secret"
# Acceptance is left out: no schema can say that a matrix must be square, or that a name must be a variable's.
CHECKS = """not_a_server_error status_code_conformance content_type_conformance response_headers_conformance
response_schema_conformance unsupported_method use_after_free ignored_auth"""


def run_schemathesis(service, folder, *options, config=""):
    (folder / "schemathesis.toml").write_text(config)
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"]
    command += [f"{service.url}/openapi.json", "--header", f"Authorization: Bearer {KEY}", "--no-color", *options]
    command += ["--checks", ",".join(CHECKS.split()), "--suppress-health-check", "all", "--max-redirects", "0"]
    command += ["--seed", os.getenv("FUZZ_SEED", "1"), "--max-examples", os.getenv("FUZZ_EXAMPLES", "10")]
    run = subprocess.run([*command, "--request-timeout", "90"], cwd=folder, capture_output=True, text=True)
    print(run.stdout, run.stderr)
    assert run.returncode == 0


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_no_request_gives_a_server_error_or_a_reply_outside_the_schema(lab):
    service = lab.serve(api_keys=f"fuzzer:{KEY}").wait_ready()
    client = service.client
    client.headers["Authorization"] = f"Bearer {KEY}"
    run_schemathesis(service, lab.folder)

    # Made-up ids mostly give 404, so the reading routes get another turn on things that exist.
    job, dataset = client.finish(client.submit(EXAMPLE)), client.upload(npy(chain_samples(3)))
    config = f'[parameters]\n"path.job_id" = "{job["id"]}"\n"path.dataset_id" = "{dataset["id"]}"\n'
    reading = ["--include-method", "GET", "--phases", "coverage,fuzzing"]
    run_schemathesis(service, lab.folder, *reading, config=config)

    assert_answers_example(client, job)
    assert service.events(level="error") == []
