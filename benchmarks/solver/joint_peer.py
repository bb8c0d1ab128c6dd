"""Time GGLasso's group or fused graphical lasso until it comes within 1e-8 of the optimum.

It runs in the peers' own environment: python joint_peer.py COVARIANCES.npy GGL|FGL L1 LAMBDA OPTIMUM SECONDS
It is stopped at the first iterate that is close enough, and the time of that check is not counted against it.
"""

import contextlib
import json
import sys
import time

import numpy as np
from gglasso.solver import admm_solver


class Finished(Exception):
    pass


def objective(covariances, precisions, kind, l1, strength):
    try:
        logdet = 2 * np.log(np.einsum("kii->ki", np.linalg.cholesky(precisions))).sum()
    except np.linalg.LinAlgError:
        return np.inf
    edges = precisions * (1 - np.eye(precisions.shape[1]))
    link = np.linalg.norm(edges, axis=0) if kind == "GGL" else np.abs(np.diff(edges, axis=0))
    return np.vdot(covariances, precisions) - logdet + l1 * np.abs(edges).sum() + strength * link.sum()


def run(covariances, kind, l1, strength, iterations):
    # It refuses an ℓ1 penalty of zero.
    start, l1 = np.array([np.eye(covariances.shape[1])] * len(covariances)), max(l1, 1e-12 * strength)
    with contextlib.redirect_stdout(None):
        admm_solver.ADMM_MGL(covariances, l1, strength, kind, start, tol=1e-16, rtol=1e-16, max_iter=iterations)


def race(covariances, kind, l1, strength, optimum, limit):
    run(covariances[:, :3, :3].copy(), kind, l1, strength, 2)  # compilation is not its solve time
    prox, outcome = admm_solver.prox_p, {"seconds": 0.0}

    def watched(*arguments):
        nonlocal resumed
        precisions = prox(*arguments)
        outcome["seconds"] += time.perf_counter() - resumed
        error = objective(covariances, precisions, kind, l1, strength) - optimum
        outcome["is_accurate"] = bool(error <= 1e-8 * max(1, abs(optimum)))
        if outcome["is_accurate"] or outcome["seconds"] > limit:
            raise Finished
        resumed = time.perf_counter()
        return precisions

    admm_solver.prox_p, resumed = watched, time.perf_counter()
    with contextlib.suppress(Finished):
        run(covariances, kind, l1, strength, 10**6)
    return outcome


if __name__ == "__main__":
    path, kind, *numbers = sys.argv[1:]
    print(json.dumps(race(np.load(path), kind, *map(float, numbers))))
