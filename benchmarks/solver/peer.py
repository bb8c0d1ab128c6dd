"""Time another graphical lasso at the loosest tolerance that comes within 1e-6 of the optimum.

It runs in the peers' own environment: python peer.py PEER COVARIANCE.npy LAMBDA OPTIMUM SECONDS
It prints one JSON object, or dies of SIGALRM if a single solve takes longer than SECONDS.
"""

import contextlib
import json
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

R_PROGRAM = """
a <- commandArgs(TRUE); n <- as.integer(a[2]); S <- matrix(readBin(a[1], "double", n * n), n)
began <- Sys.time()
fit <- glasso::glasso(S, as.numeric(a[3]), thr = as.numeric(a[4]), penalize.diagonal = FALSE)
cat(as.numeric(Sys.time() - began, units = "secs")); writeBin(as.vector(fit$wi), a[1])
"""


def timed(limit, function, *arguments, **options):
    signal.setitimer(signal.ITIMER_REAL, limit)
    began = time.perf_counter()
    with contextlib.redirect_stdout(None):
        answer = function(*arguments, **options)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return time.perf_counter() - began, answer


def quic(covariance, strength, tol, limit):
    from inverse_covariance import quic, quic_graph_lasso

    # Its input check passes an argument that scikit-learn no longer takes.
    quic_graph_lasso.as_float_array = lambda array, **_: array
    seconds, answer = timed(limit, quic, covariance, strength, tol=tol)
    return seconds, answer[0]


def r_glasso(covariance, strength, tol, limit):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "matrix")
        covariance.tofile(file)
        command = ["Rscript", "-e", R_PROGRAM, *map(str, (file, len(covariance), strength, tol))]
        try:
            seconds = subprocess.run(command, capture_output=True, check=True, timeout=limit + 1).stdout
        except subprocess.TimeoutExpired:
            signal.raise_signal(signal.SIGALRM)
        return float(seconds), np.fromfile(file).reshape(covariance.shape)


def scikit_learn(covariance, strength, tol, limit):
    from sklearn.covariance import graphical_lasso

    seconds, answer = timed(
        limit, graphical_lasso, covariance, strength, tol=10 * tol, enet_tol=tol / 100, max_iter=1000
    )
    return seconds, answer[1]


def gglasso(covariance, strength, tol, limit):
    from gglasso.solver.single_admm_solver import block_SGL

    seconds, answer = timed(
        limit, block_SGL, covariance, strength, np.eye(len(covariance)), tol=tol / 1e3, rtol=tol / 10
    )
    return seconds, answer["Theta"]


PEERS = {"QUIC": quic, "R glasso": r_glasso, "scikit-learn": scikit_learn, "GGLasso": gglasso}


def error(covariance, strength, precision, optimum):
    precision = (precision + precision.T) / 2
    try:
        logdet = 2 * np.log(np.linalg.cholesky(precision).diagonal()).sum()
    except np.linalg.LinAlgError:
        return np.inf
    value = np.vdot(covariance, precision) - logdet + strength * (np.abs(precision).sum() - precision.trace())
    return (value - optimum) / max(1, abs(optimum))


def race(peer, covariance, strength, optimum, limit):
    peer(np.eye(3) + 0.5, 0.1, 1e-2, 120)  # imports and compilation are not its solve time
    outcome = "inaccurate"
    for tol in 10.0 ** -np.arange(1, 8):
        try:
            seconds, precision = peer(covariance, strength, tol, limit)
        except FloatingPointError:
            outcome = "error"
            continue
        if error(covariance, strength, precision, optimum) <= 1e-6:
            looser_seconds, looser = peer(covariance, strength, 3 * tol, 10 * limit)
            if error(covariance, strength, looser, optimum) <= 1e-6:
                seconds, tol = looser_seconds, 3 * tol
            repeats = [peer(covariance, strength, tol, 10 * limit)[0] for _ in range(2 if seconds < 1 else 0)]
            return {"seconds": min([seconds, *repeats]), "tol": tol}
    return {"failure": outcome}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, path, *numbers = sys.argv[1:]
    print(json.dumps(race(PEERS[name], np.load(path), *map(float, numbers))))
