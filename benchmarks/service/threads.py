"""Whether a lone job gets every core, and jobs side by side share them."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import dspg
from benchmarks.service.bench import chain_problem, l1, temporary_lab
from benchmarks.service.report import Table
from tests.service.problems import npy

ROUNDS = 2


def _solve_seconds(problem: dict[str, Any], threads: int) -> float:
    with threadpool_limits(threads):
        return dspg.solve(problem).seconds


def thread_sharing() -> Table:
    cores = min(os.cpu_count() or 1, 4)
    problem = chain_problem(2000, [l1(0.02)], method="dspg", max_iterations=6)
    with temporary_lab() as lab, ProcessPoolExecutor(cores, get_context("spawn"), dspg.warm_up) as pool:
        client = lab.serve(workers=cores, threads=cores).wait_ready().client
        request = problem | {"covariance": {"dataset": client.upload(npy(problem["covariance"]))["id"]}}

        def plain(jobs: int, threads: int) -> list[float]:
            return list(pool.map(_solve_seconds, [problem] * jobs, [threads] * jobs))

        def served(jobs: int) -> list[float]:
            submitted = [client.submit(request) for _ in range(jobs)]
            return [client.job(job, wait=60)["progress"]["seconds"] for job in submitted]

        rows = []
        for jobs in (1, cores):
            seconds = [
                [np.mean(each) for each in (plain(jobs, 1), plain(jobs, cores // jobs), served(jobs))]
                for _ in range(ROUNDS)
            ]
            rows.append([jobs, *(f"{median:.2f}" for median in np.median(seconds, axis=0))])
    columns = ["jobs at once", "1 thread each, s", "an even share of the cores, s", "in the service, s"]
    return Table("Sharing the cores", columns, rows)
