import io

import numpy as np
import pytest

from tests.service.problems import assert_solves_lasso, chain_samples, lasso, lasting, npy, quick


@pytest.mark.slow
def test_two_apis_and_two_workers_need_no_folder_in_common(lab, system_redis):
    redis, (settings, s3) = lab.redis(system_redis), lab.s3()
    apis = [lab.api(redis, data_dir=lab.folder / f"api-{name}", **settings) for name in "ab"]
    workers = [lab.worker(redis, data_dir=lab.folder / f"worker-{name}", threads=1, **settings) for name in "ab"]
    lab.wait_ready()
    one, other = (api.client for api in apis)
    assert one.read("/readyz")["workers"] == 2

    keyed = {"headers": {"Idempotency-Key": "once"}}
    assert one.submit(quick(), **keyed)["id"] == other.submit(quick(), **keyed)["id"]

    # A worker has one slot for long jobs, so these two go to one worker each.
    long_jobs = [client.submit(lasting(variables=600)) for client in (one, other)]
    for job in long_jobs:
        other.iterating(job)
    assert sum(map(bool, (worker.events("job started", job=long_jobs[0]["id"]) for worker in workers))) == 1
    assert all(any(worker.events("job started", job=job["id"]) for job in long_jobs) for worker in workers)
    one.cancel(long_jobs[1])
    leaving = next(worker for worker in workers if worker.events("job started", job=long_jobs[0]["id"]))
    leaving.stop()
    other.iterating(long_jobs[0], attempt=2)
    assert other.cancel(long_jobs[0])["status"] == "cancelled"
    leaving.start().wait_ready()

    samples = [chain_samples(30, seed=seed) for seed in range(12)]
    datasets = [one.upload(npy(table)) for table in samples]
    apis[0].kill()
    jobs = [other.submit(lasso({"dataset": dataset["id"]})) for dataset in datasets]
    apis[0].start().wait_ready()
    for job, table in zip(jobs, samples, strict=True):
        assert one.finish(job)["termination"] == "optimal"
        files = [client.get(f"/v1/jobs/{job['id']}/result/precision.npy").content for client in (one, other)]
        assert files[0] == files[1]
        assert_solves_lasso(np.load(io.BytesIO(files[0])), table)

    assert not list(lab.folder.glob("*/files"))
    stored = {entry["Key"] for entry in s3.list_objects_v2(Bucket="arrays")["Contents"]}
    assert all(f"dspg/jobs/{job['id']}/result-1" in stored for job in jobs)
