"""Zeros and ties come back exactly, and the answer follows permutations and changes of unit."""

import numpy as np
import pytest

import dspg
from tests.solver import mixes, oracle


@pytest.mark.parametrize("seed", range(100, 130))
def test_what_vanishes_or_ties_does_so_exactly(seed):
    request = mixes.mix(seed, largest=6, powers=(1, 2, "inf"))
    for term in request["regularizers"]:
        term["lambda"] *= 3
    request["constraints"] = [each for each in request["constraints"] if each["type"] == "zeros"]
    request["regularizers"] = [each for each in request["regularizers"] if each["type"] != "linear"]
    found = dspg.solve(request).precision.ravel()
    exact = dspg.solve(request | {"solver": {"tol": 1e-13}}).precision.ravel()
    assert exact == pytest.approx(np.ravel(oracle.solve(request)[2]), abs=2e-3 * exact.max())
    assert not found[np.abs(exact) < 1e-7].any()
    order = np.argsort(exact)
    assert not np.diff(found[order])[np.diff(exact[order]) < 1e-8].any()


def test_clustered_entries_are_equal():
    samples = mixes.samples(np.random.default_rng(0), 60, 8)
    request = {"samples": samples, "regularizers": [{"type": "cluster", "lambda": 0.02}]}
    upper = np.triu_indices(8, 1)
    expected = 1 + np.count_nonzero(np.diff(np.sort(oracle.solve(request)[2][0][upper])) > 1e-5)
    assert len(np.unique(dspg.solve(request).precision[upper])) == expected < len(upper[0])


def test_strong_fusion_gives_the_pooled_solution():
    rng = np.random.default_rng(0)
    covariances = [np.cov(mixes.samples(rng, 40, 5).T) for _ in range(3)]
    fused = {"type": "fused", "lambda": 100, "entries": "all"}
    precision = dspg.solve({"tasks": [{"covariance": each} for each in covariances], "regularizers": [fused]}).precision
    assert (precision == precision[0]).all()
    assert precision[0] == pytest.approx(np.linalg.inv(np.mean(covariances, axis=0)), abs=1e-3)


def test_rows_of_a_linear_map_that_vanish_are_exact():
    samples = mixes.samples(np.random.default_rng(0), 40, 4)
    rows = [[[0, 1, 1], [2, 3, -1]], [[0, 2, 5]], [[1, 2, 2], [1, 3, 2]]]
    X = dspg.solve(
        {"samples": samples, "regularizers": [{"type": "linear", "lambda": 50, "p": 2, "rows": rows}]}
    ).precision
    assert (X[0, 1], X[0, 2], X[1, 2]) == (X[2, 3], 0.0, -X[1, 3])


def permuted(request, order):
    """Variables go by name, so only the columns and the weights move."""
    names = [f"v{index}" for index in range(len(order))]

    def named(items):
        return [[names[item[0]], names[item[1]], *item[2:]] for item in items]

    def moved(part):
        changes = {}
        for field, value in part.items():
            if field in ("pairs", "terms") and not isinstance(value, str):
                changes[field] = named(value)
            elif field in ("groups", "rows"):
                changes[field] = [
                    [names[i] for i in each] if part["type"] == "block" else named(each) for each in value
                ]
            elif field == "weights":
                changes[field] = value[np.ix_(order, order)]
            elif field == "samples":
                changes[field] = value[:, order]
            elif field in ("tasks", "regularizers", "constraints"):
                changes[field] = [moved(each) for each in value]
        return part | changes

    return moved(request) | {"variables": [names[index] for index in order]}


@pytest.mark.parametrize("seed", range(200, 215))
def test_permuting_variables_permutes_the_answer(seed):
    request = mixes.mix(seed)
    before = dspg.solve(request)
    order = np.random.default_rng(seed).permutation(before.precision.shape[-1])
    after = dspg.solve(permuted(request, order))
    assert after.primal_objective == pytest.approx(before.primal_objective, rel=2e-8, abs=2e-8)
    assert after.precision == pytest.approx(before.precision[..., order, :][..., order], rel=1e-2, abs=2e-3)


@pytest.mark.parametrize("unit", [1e-8, 1e-3, 1e5, 1e12])
@pytest.mark.parametrize("seed", range(300, 306))
def test_a_common_unit_only_rescales_the_answer(seed, unit):
    request = mixes.mix(seed)
    before = dspg.solve(request)
    for source in request.get("tasks") or [request]:
        source["samples"] = source["samples"] * unit
    for term in request["regularizers"]:
        term["lambda"] *= unit ** (4 if term["type"] == "ridge" else 2)
    for constraint in request["constraints"]:
        constraint.update({"rhs": constraint["rhs"] / unit**2} if "rhs" in constraint else {})
    after = dspg.solve(request)
    assert after.termination == "optimal"
    assert after.precision * unit**2 == pytest.approx(before.precision, rel=3e-2, abs=1e-2)


@pytest.mark.parametrize("method", ["auto", "dspg"])
def test_each_variable_may_have_its_own_unit(method):
    samples, units = mixes.samples(np.random.default_rng(0), 6, 9), np.logspace(-8, 12, 9)
    before = dspg.solve({"samples": samples, "regularizers": [{"type": "l1", "lambda": 0.2}]})
    weighted = {"type": "l1", "lambda": 0.2, "weights": np.outer(units, units)}
    after = dspg.solve({"samples": samples * units, "regularizers": [weighted], "solver": {"method": method}})
    assert after.edge_count == before.edge_count
    assert after.precision * np.outer(units, units) == pytest.approx(before.precision, abs=5e-3)
