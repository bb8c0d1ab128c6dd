"""Whether a second worker halves the time of a job that resamples."""

import numpy as np

from benchmarks.service.bench import take_turns, temporary_lab
from benchmarks.service.report import Table
from tests.service.problems import chain_samples, npy


def stars_on_workers() -> Table:
    with temporary_lab() as one, temporary_lab() as two:
        runs, choices = [], []
        for count, lab in enumerate((one, two), start=1):
            redis = lab.redis()
            client = lab.api(redis).client
            for _ in range(count):
                lab.worker(redis, threads=1)
            lab.wait_ready()
            dataset = {"dataset": client.upload(npy(chain_samples(250, 1000)))["id"]}
            request = {"samples": dataset, "regularizers": [{"type": "l1"}], "select": {"method": "stars"}}

            def run(client=client, request=request) -> None:
                job = client.job(client.submit(request), wait=60)
                choices.append(client.result(job, exclude="precision")["selection"])

            runs.append(run)
        seconds = np.median(take_turns(runs, rounds=3, warm_up=0), axis=1)
    assert all(choice == choices[0] for choice in choices)
    rows = [[count, f"{each:.2f}", f"{seconds[0] / each:.2f}"] for count, each in enumerate(seconds, start=1)]
    return Table("Spreading a selection", ["workers", "seconds", "speed-up"], rows)
