"""Requests of known length, and an independent check of their answers."""

import io

import numpy as np

LAMBDA = 0.1


def chain_samples(variables, rows=None, seed=0):
    noise = np.random.default_rng(seed).normal(size=(rows or 3 * variables, variables + 1))
    return noise[:, 1:] + 0.6 * noise[:, :-1]


def lasso(samples, **fields):
    return {"samples": samples, "regularizers": [{"type": "l1", "lambda": LAMBDA}], **fields}


def quick(count=6, seed=0, **fields):
    return lasso(chain_samples(count, seed=seed).tolist(), **fields)


def lasting(seconds=3600, variables=40, **fields):
    """Takes steps too short to get anywhere, so only its time limit ends it. 500 variables make it a long job."""
    solver = {"method": "paper", "alpha_min": 1e-9, "alpha_max": 1e-9, "epsilon": 0, "max_iterations": 10**7}
    samples = chain_samples(variables, rows=min(3 * variables, 100)).round(2)
    return lasso(samples.tolist(), solver=solver | {"time_limit": seconds}, **fields)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def assert_solves_lasso(precision, samples):
    """The optimality conditions: off the diagonal X⁻¹ − C = λ sign(X), or at most λ in size where X is zero."""
    precision = np.asarray(precision)
    excess = np.linalg.inv(precision) - np.cov(np.asarray(samples).T, bias=True)
    signs = np.sign(precision - np.diag(np.diag(precision)))
    assert np.abs(excess).max() <= LAMBDA + 2e-3
    assert np.abs(excess - LAMBDA * signs)[precision != 0].max() <= 2e-3
