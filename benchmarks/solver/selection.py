"""Choosing λ: a path against separate solves, EBIC against qgraph, and cross-validation against scikit-learn."""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.covariance import GraphicalLassoCV
from sklearn.model_selection import KFold

import dspg
from benchmarks.service.bench import take_turns
from benchmarks.solver import problems
from benchmarks.solver.measuring import ONE_THREAD, Table, best_time

QGRAPH = """
a <- commandArgs(TRUE); n <- as.integer(a[2]); S <- matrix(readBin(a[1], "double", n * n), n); times <- c()
suppressMessages(library(qgraph))
while (length(times) < 50 && sum(times) < 3) {
  began <- Sys.time()
  fit <- suppressWarnings(EBICglasso(S, as.integer(a[3]), returnAllResults = TRUE, verbose = FALSE))
  times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
}
cat(min(times), fit$lambda[which.min(fit$ebic)])
"""


def _selecting(data, **select):
    return data | {"regularizers": [{"type": "l1"}], "select": select}


def _certified(request):
    result = dspg.solve(request)
    assert {point.termination for point in result.selection.path} == {"optimal"}
    return result.selection


def _solve_each(requests):
    assert all(dspg.solve(request).termination == "optimal" for request in requests)


def path_against_cold(options):
    table = Table("A path against separate solves", "data", "grid", "separate solves", "path", "ratio")
    for name, rows in options.chosen({"stocks": problems.stock_returns(options.data)} if options.data else {}):
        correlation = np.corrcoef(rows, rowvar=False)
        for count, ratio in ((20, 0.01), (20, 0.1), (100, 0.01)):
            data = {"covariance": correlation, "n_samples": len(rows)}
            request = _selecting(data, method="ebic", count=count, min_ratio=ratio)
            each = [problems.graphical_lasso(correlation, point.lambda_) for point in _certified(request).path]
            ways = [partial(_certified, request), partial(_solve_each, each)]
            warm, cold = take_turns(ways, rounds=100 // count + 1, warm_up=0).min(axis=1)
            table.row(name, f"{count} λs, down to {ratio} of the top", cold, warm, warm / cold)
    return {}


def against_selectors(options):
    table = Table("Against other ways to choose λ", "method", "data", "theirs", "their λ", "ours", "our λ", "speed-up")
    ratios = {}
    for method, rival in (("ebic", _qgraph), ("cv", _scikit_learn)):
        for name, rows in options.chosen(problems.observations(options.size // 5, options.data)):
            data = {"covariance": np.corrcoef(rows, rowvar=False), "n_samples": len(rows)}
            request = _selecting({"samples": rows} if method == "cv" else data, method=method)
            seconds, selection = best_time(partial(_certified, request), 3, 50)
            theirs, strength = rival(rows, [point.lambda_ for point in selection.path])
            if strength != "":
                ratios[f"{method}, {name}"] = theirs / seconds
            table.row(method, name, theirs, strength, seconds, selection.lambda_, ratios.get(f"{method}, {name}", ""))
    return ratios


def _qgraph(rows, _):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "matrix")
        np.corrcoef(rows, rowvar=False).tofile(file)
        command = ["Rscript", "-e", QGRAPH, *map(str, (file, rows.shape[1], len(rows)))]
        try:
            printed = subprocess.run(command, capture_output=True, check=True, env=ONE_THREAD).stdout
        except (OSError, subprocess.CalledProcessError):
            return "not installed", ""
    return map(float, printed.split())


def _scikit_learn(rows, grid):
    search = GraphicalLassoCV(alphas=grid, cv=KFold(5, shuffle=True, random_state=0))
    with warnings.catch_warnings(action="ignore"):
        seconds, fitted = best_time(lambda: search.fit(rows), 3, 50)
    return seconds, float(fitted.alpha_)
