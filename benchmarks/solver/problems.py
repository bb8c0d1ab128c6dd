"""The benchmark problems. The synthetic ones have the sizes, densities and weights of the paper's Section 4."""

from functools import cache
from pathlib import Path

import numpy as np
import scipy.linalg

from tests.service.problems import chain_samples


@cache
def synthetic(n, seed=0):
    """A sample covariance from a precision matrix about 10% dense, and half of its zeros beyond the fifth diagonal."""
    rng = np.random.default_rng(seed)
    present = rng.random((n, n)) < np.sqrt(0.1 / n)
    loadings = present * rng.choice([-1.0, 1.0], (n, n))
    products = loadings.T @ loadings
    precision = products.clip(-1, 1)
    np.fill_diagonal(precision, products.diagonal() + 1)
    least = scipy.linalg.eigh(precision, eigvals_only=True, subset_by_index=(0, 0))[0]
    precision[np.diag_indices(n)] += max(1e-3, -1.2 * least)
    rows = max(2000, 2 * n)
    draws = scipy.linalg.solve_triangular(scipy.linalg.cholesky(precision), rng.standard_normal((n, rows)))
    far = np.transpose(np.triu_indices(n, 6))
    revealed = rng.random(len(far)) < 0.5
    return draws @ draws.T / rows, far[revealed & (precision[far[:, 0], far[:, 1]] == 0)]


def norms(n, *powers):
    covariance, zeros = synthetic(n)
    return {
        "covariance": covariance,
        "regularizers": [
            {"type": "lp", "lambda": 1e-3 * n ** (1 - 1 / float(p)), "p": p, "entries": "upper"} for p in powers
        ],
        "constraints": [{"type": "zeros", "pairs": zeros}],
    }


def _even_groups(n, count):
    return [part.tolist() for part in np.array_split(np.arange(n), count)]


def blocks(n, count, p):
    penalty = {"type": "block", "lambda": 1e-3, "p": p, "entries": "all", "groups": _even_groups(n, count)}
    return {"covariance": synthetic(n)[0], "regularizers": [penalty]}


def _tasks(n, count):
    return [{"covariance": synthetic(n, seed)[0]} for seed in range(count)]


def multitask(n, count):
    penalty = {"type": "multitask", "lambda": 0.005, "p": "inf", "entries": "all"}
    return {"tasks": _tasks(n, count), "regularizers": [penalty]}


def stacked(request):
    """A multi-task problem as the paper solves it: one large matrix, whose off-diagonal blocks are known zeros."""
    covariances = [task["covariance"] for task in request["tasks"]]
    n, [penalty] = len(covariances[0]), request["regularizers"]
    corners = n * np.arange(len(covariances))[:, None]

    def across_tasks(entries, strength):
        return {
            "type": "group",
            "lambda": strength,
            "p": penalty["p"],
            "groups": np.transpose(entries)[:, None] + corners,
        }

    between = np.triu(scipy.linalg.block_diag(*np.ones((len(covariances), n, n))) == 0)
    return {
        "covariance": scipy.linalg.block_diag(*covariances),
        "regularizers": [
            across_tasks(np.triu_indices(n, 1), 2 * penalty["lambda"]),
            across_tasks(np.diag_indices(n), penalty["lambda"]),
        ],
        "constraints": [{"type": "zeros", "pairs": np.argwhere(between)}],
    }


def paper(n):
    """With the published size, n is 1000."""
    powers = [(1,), (2,), ("inf",), (1, 2), (1, "inf"), (2, "inf")]
    problems = {"lp " + "+".join(map(str, each)): norms(n, *each) for each in powers}
    return problems | {
        "block inf": blocks(n, 20, "inf"),
        "block 2": blocks(n, 20, 2),
        "multitask": multitask(n // 5, 5),
    }


def fractional_norms(n):
    return {"lp 3/2": norms(n, 3 / 2), "lp 4/3": norms(n, 4 / 3)}


def graphical_lasso(correlation, strength):
    return {"covariance": (correlation + correlation.T) / 2, "regularizers": [{"type": "l1", "lambda": strength}]}


def _table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def gene_correlations(data: Path, count=None):
    """Of the genes that vary the most."""
    expression = _table(data / "khan.csv")
    return np.corrcoef(expression[:, np.argsort(-expression.var(axis=0), kind="stable")[:count]], rowvar=False)


def stock_returns(data: Path):
    return np.diff(np.log(_table(data / "sp500_prices.csv")), axis=0)


def observations(n, data: Path | None):
    """Standardised rows of 25 and of n variables."""
    if data:
        answers, returns = np.genfromtxt(data / "bfi.csv", delimiter=",", skip_header=1), stock_returns(data)
        tables = {"25 questions": answers[~np.isnan(answers).any(axis=1)]}
        tables |= {f"{count} stocks": returns[:, :count] for count in (25, n)}
    else:
        tables = {f"{count} in a chain": chain_samples(count, 1000) for count in (25, n)}
    return {name: (rows - rows.mean(axis=0)) / rows.std(axis=0) for name, rows in tables.items()}


def lassos(n, data: Path | None):
    problems = {}
    if data:
        stocks = np.corrcoef(stock_returns(data), rowvar=False)
        problems |= {f"stocks {each}": graphical_lasso(stocks, each) for each in (0.3, 0.1, 0.02)}
        genes = gene_correlations(data, n)
        problems |= {f"genes {each}": graphical_lasso(genes, each) for each in (0.5, 0.3, 0.1)}
    covariance = synthetic(n)[0]
    deviations = np.sqrt(covariance.diagonal())
    return problems | {"dense 0.02": graphical_lasso(covariance / np.outer(deviations, deviations), 0.02)}


def structured(n):
    """One problem for each structured regularizer; `cluster` is smaller, because CVXPY must list its n⁴/8 pairs."""
    rows = [[[i, j, 1.0], [i + 1, j + 1, -1.0]] for i in range(n - 1) for j in range(i + 1, n - 1)]
    neighbourhoods = [[[i, j] for j in range(n) if j != i] for i in range(n)]
    single = {
        "lp 3/2": {"type": "lp", "lambda": 0.02, "p": 1.5},
        "block": {"type": "block", "lambda": 0.002, "p": "inf", "groups": _even_groups(n, 10)},
        "group": {"type": "group", "lambda": 0.05, "p": 2, "groups": neighbourhoods},
        "linear": {"type": "linear", "lambda": 0.005, "p": 1, "rows": rows},
        "ridge": {"type": "ridge", "lambda": 0.01},
    }
    problems = {name: {"covariance": synthetic(n)[0], "regularizers": [term]} for name, term in single.items()}
    problems["cluster"] = {
        "covariance": synthetic(3 * n // 10)[0],
        "regularizers": [{"type": "cluster", "lambda": 2e-5}],
    }
    for term in ({"type": "multitask", "lambda": 0.005, "p": 2}, {"type": "fused", "lambda": 0.005}):
        problems[term["type"]] = {"tasks": _tasks(n, 2), "regularizers": [term]}
    return problems
