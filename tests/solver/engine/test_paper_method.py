"""`method: "paper"` takes the very steps of Algorithm 1."""

import numpy as np
import pytest

import dspg

COVARIANCE = np.cov(np.random.default_rng(0).standard_normal((12, 7)).T)


def printed_iterates(strength, count, tau=0.5, beta=0.5, gamma=1e-3, alpha_min=1e-8, alpha_max=1e8, memory=5):
    """g at each iterate, for λ‖X‖_F over the off-diagonal with X_01 = 0. U holds the matrices S and Y."""
    off, fixed = 1 - np.eye(7), np.zeros((7, 7))
    fixed[0, 1] = fixed[1, 0] = 1

    def g(U):
        return np.linalg.slogdet(COVARIANCE + U.sum(axis=0))[1] + 7

    def gradient(U):
        return np.linalg.inv(COVARIANCE + U.sum(axis=0)) * np.array([off, fixed])

    U, alpha = np.zeros((2, 7, 7)), 1.0
    values = [g(U)]
    for _ in range(count):
        target = U + alpha * gradient(U)
        target[0] *= min(1, strength / np.linalg.norm(target[0]))
        D, whitener = target - U, np.linalg.inv(np.linalg.cholesky(COVARIANCE + U.sum(axis=0)))
        theta = np.linalg.eigvalsh(whitener @ D.sum(axis=0) @ whitener.T)[0]
        s = D * (min(1, -tau / theta) if theta < 0 else 1)
        while g(U + s) < min(values[-memory:]) + gamma * np.vdot(gradient(U), s):
            s *= beta
        curvature = np.vdot(s, gradient(U + s) - gradient(U))
        alpha = alpha_max if curvature >= 0 else np.clip(-np.vdot(s, s) / curvature, alpha_min, alpha_max)
        U = U + s
        values.append(g(U))
    return values


def solve(**settings):
    return dspg.solve(
        {
            "covariance": COVARIANCE,
            "regularizers": [{"type": "lp", "lambda": 0.8, "p": 2}],
            "constraints": [{"type": "zeros", "pairs": [[0, 1]]}],
            "solver": {"method": "paper", **settings},
        }
    )


@pytest.mark.parametrize(
    "parameters", [{}, {"tau": 0.1}, {"alpha_max": 0.05}, {"alpha_min": 3.0, "beta": 0.3, "gamma": 0.4, "memory": 1}]
)
def test_its_iterates_are_the_printed_ones(parameters):
    history = solve(max_iterations=8, tol=1e-14, **parameters).history
    assert [each.dual_objective for each in history[:8]] == pytest.approx(
        printed_iterates(0.8, 7, **parameters), abs=1e-10
    )


def test_the_stop_on_epsilon_is_not_called_optimal():
    early, full = solve(epsilon=0.05), solve()
    assert (early.termination, full.termination) == ("stalled", "optimal")
    assert early.iterations < full.iterations
