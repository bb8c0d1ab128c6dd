"""python -m benchmarks.solver.recovery [--seeds N] [--rows N ...] [--graphs NAME ...]

How many true and false edges each way to choose λ finds, on data drawn from a known graph. The exit status is 1 if
noise ever became a dense graph without a warning that names the cause.
"""

import argparse
import sys

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

import dspg
from benchmarks.solver.measuring import Table

GRAPHS = ("noise", "chain", "hub")
DATA = ("complete", "missing", "ordinal", "serial")
METHODS = {
    "ebic": {"method": "ebic"},
    "ebic, refit": {"method": "ebic", "refit": True, "stop_early": True},
    "cv": {"method": "cv"},
    "cv, refit": {"method": "cv", "refit": True, "stop_early": True},
    "stars": {"method": "stars"},
}
CAUSES = {"serial_dependence": "S", "coarse_categories": "C", "uneven_pairs": "U"}
DENSE_SHARE = 0.05


def precision_of(graph, size):
    """A chain with partial correlations of 0.4, or hubs that each have nine neighbours at 0.28."""
    matrix, nodes = np.eye(size), np.arange(size)
    if graph == "chain":
        matrix[nodes[1:], nodes[:-1]] = -0.4
    elif graph == "hub":
        leaves = nodes[nodes % 10 > 0]
        matrix[leaves, leaves - leaves % 10] = -0.28
    return np.tril(matrix) + np.tril(matrix, -1).T


def draw(precision, data, rows, seed):
    """The data's part of a request."""
    random, covariance = np.random.default_rng(seed), np.linalg.inv(precision)
    normal = random.standard_normal((rows, len(precision)))
    for row in range(1, rows if data == "serial" else 0):
        normal[row] = 0.8 * normal[row - 1] + 0.6 * normal[row]
    samples = normal @ np.linalg.cholesky(covariance).T / np.sqrt(covariance.diagonal())
    if data == "missing":
        samples[random.random(samples.shape) < 0.4] = np.nan
        return {"samples": samples, "standardize": True, "missing": "pairwise"}
    if data == "ordinal":
        return {"samples": np.digitize(samples, ndtri([0.45, 0.75, 0.9])), "correlation": "polychoric"}
    return {"samples": samples, "standardize": True}


def trial(precision, request, select):
    """The true edges found, the false ones, and the marks of the warnings that name a cause."""
    result = dspg.solve(request | {"regularizers": [{"type": "l1"}], "select": select})
    assert result.termination == "optimal"
    found, true = np.triu(result.precision, 1) != 0, precision != 0
    marks = {CAUSES[notice.code] for notice in result.warnings if notice.code in CAUSES}
    return np.sum(found & true), np.sum(found & ~true), marks


def study(graphs, size, rows, seeds):
    """Prints the table. Returns how often noise became a dense graph in silence."""
    table, silent = Table(f"{size} variables, {rows} rows: true + false edges", "graph", "data", *METHODS), 0
    for graph in graphs:
        precision = precision_of(graph, size)
        for data in DATA:
            requests, cells = [draw(precision, data, rows, seed) for seed in range(seeds)], []
            for select in METHODS.values():
                true, false, marks = zip(*(trial(precision, request, select) for request in requests), strict=True)
                usual = [mark for mark in CAUSES.values() if sum(mark in each for each in marks) > seeds / 2]
                cells.append(" ".join([f"{np.mean(true):.0f} + {np.mean(false):.0f}", *usual]))
                is_dense = np.array(false) > DENSE_SHARE * size * (size - 1) / 2
                silent += np.sum(is_dense & [not each for each in marks]) if graph == "noise" else 0
            table.row(f"{graph} ({np.count_nonzero(np.triu(precision, 1))})", data, *cells)
    return silent


def main():
    parser = argparse.ArgumentParser(description="Count the true and false edges of each way to choose λ.")
    parser.add_argument("--seeds", type=int, default=10, help="data sets for each cell")
    parser.add_argument("--variables", type=int, default=30)
    parser.add_argument("--rows", type=int, nargs="+", default=[60, 500])
    parser.add_argument("--graphs", nargs="+", choices=GRAPHS, default=GRAPHS)
    options = parser.parse_args()
    with threadpool_limits(1):
        silent = sum(study(options.graphs, options.variables, rows, options.seeds) for rows in options.rows)
    print(f"\nNoise became a dense graph without a warning {silent} times.")
    return bool(silent)


if __name__ == "__main__":
    sys.exit(main())
