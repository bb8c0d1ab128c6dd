"""What one iteration costs."""

import numpy as np
import scipy.linalg

import dspg
from benchmarks.solver import problems
from benchmarks.solver.measuring import Table, best_time


def _iteration_seconds(request, iterations):
    """The mean over a run's later iterations, with their rejected steps and their looks at the gap."""
    history = dspg.solve(request | {"solver": {"method": "dspg", "max_iterations": iterations + 1}}).history
    first, last = history[2], history[-2]
    return (last.seconds - first.seconds) / (last.iteration - first.iteration)


def iteration_costs(options):
    n = options.size
    table = Table("The cost of an iteration", "iteration", "seconds", "against", "seconds", "ratio")
    euclidean = _iteration_seconds(problems.norms(n, 2), 30)
    for name, p in (("3/2", 3 / 2), ("4/3", 4 / 3), ("5", 5)):
        seconds = _iteration_seconds(problems.norms(n, p), 30)
        table.row(f"lp {name}, n = {n}", seconds, "lp 2", euclidean, seconds / euclidean)
    request = problems.norms(2 * n, 1)
    seconds, lapack = _iteration_seconds(request, 20), _factor_and_invert_seconds(request["covariance"])
    table.row(f"lp 1, n = {2 * n}", seconds, "float64 `potrf` + `potri`", lapack, seconds / lapack)
    return {}


def _factor_and_invert_seconds(matrix):
    def run():
        factor = scipy.linalg.lapack.dpotrf(copies.pop(), lower=True, clean=False, overwrite_a=True)[0]
        scipy.linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)

    copies = [np.array(matrix, order="F") for _ in range(5)]
    return best_time(run)[0]
