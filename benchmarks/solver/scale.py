"""The paper's largest problems, once each, in a process of their own so that its peak memory is theirs."""

import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np

import dspg
from benchmarks.solver import problems
from benchmarks.solver.measuring import Table


def _requests(n, data):
    yield f"lp 1, n = {4 * n}", problems.norms(4 * n, 1)
    yield f"lp 3/2, n = {4 * n}", problems.norms(4 * n, 1.5)
    yield f"block inf, n = {6 * n}", problems.blocks(6 * n, 50, "inf")
    yield f"multitask, n = {2 * n // 5}, K = 15", problems.multitask(2 * n // 5, 15)
    if data:
        yield "all 2308 genes, λ = 0.3", problems.graphical_lasso(problems.gene_correlations(data), 0.3)


def _status_bytes(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def _solve(request, file):
    """The covariances come by file, so that they count towards the peak once and their transfer does not."""
    dspg.warm_up()
    before = _status_bytes("VmRSS")
    matrices = np.load(file)
    data = {"tasks": [{"covariance": each} for each in matrices]} if len(matrices) > 1 else {"covariance": matrices[0]}
    began = time.perf_counter()
    result = dspg.solve(request | data | {"solver": {"tol": 1e-6}})
    seconds, peak = time.perf_counter() - began, _status_bytes("VmHWM") - before
    return result.termination, result.iterations, f"{result.gap:.0e}", seconds, peak / 1e9, peak / matrices.nbytes


def largest_problems(options):
    columns = ("problem", "known zeros", "termination", "iterations", "gap", "seconds", "peak GB", "in n×n matrices")
    table = Table("The largest problems, on all cores", *columns)
    for name, request in _requests(options.size, options.data):
        sources = request.pop("tasks", None) or [{"covariance": request.pop("covariance")}]
        zeros = sum(len(each["pairs"]) for each in request.get("constraints", []))
        with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1) as pool:
            file = Path(folder, "covariances.npy")
            np.save(file, [each["covariance"] for each in sources])
            table.row(name, zeros, *pool.apply(_solve, (request, file)))
    return {}
