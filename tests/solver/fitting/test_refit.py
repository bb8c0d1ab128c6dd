"""The maximum-likelihood fit on a graph, against its optimality conditions and a closed form."""

import json

import numpy as np
import pytest

import dspg
from tests.service.problems import chain_samples, lasso
from tests.solver import mixes
from tests.solver.studies.test_selection import codes

SAMPLES = chain_samples(8, 200)


def assert_most_likely(precision, covariance):
    """X⁻¹ equals C wherever X is free."""
    assert np.abs(np.linalg.inv(precision) - covariance)[precision != 0].max() < 1e-3


def test_the_refit_of_a_chain_has_its_closed_form():
    """On a tree, X is the sum of its edges' inverse covariances, less those of the inner nodes."""
    result, C = (
        dspg.solve(lasso(SAMPLES, refit=True) | {"regularizers": [{"type": "l1", "lambda": 0.35}]}),
        np.cov(SAMPLES.T, bias=True),
    )
    expected = -np.diag([0, *1 / C.diagonal()[1:-1], 0])
    for first in range(7):
        pair = np.ix_([first, first + 1], [first, first + 1])
        expected[pair] += np.linalg.inv(C[pair])
    np.testing.assert_allclose(result.precision, expected, atol=1e-3)
    assert (result.edge_count, result.termination, result.fitted.refit) == (7, "optimal", True)
    assert result.primal_objective == pytest.approx(8 - np.linalg.slogdet(expected)[1], rel=1e-8)
    assert (result.history[-1].iteration, result.history[-1].gap) == (result.iterations, result.gap)


def test_each_task_keeps_its_own_graph():
    tasks = [{"samples": SAMPLES[:60] / 2}, {"samples": SAMPLES[60:], "weight": 3}]
    request = {"tasks": tasks, "regularizers": [{"type": "l1", "lambda": 0.1}, {"type": "fused", "lambda": 0.01}]}
    penalized, result = dspg.solve(request), dspg.solve(request | {"refit": True})
    np.testing.assert_array_equal(result.precision != 0, penalized.precision != 0)
    assert result.edge_count == penalized.edge_count != penalized.edge_count[::-1]
    for precision, task in zip(result.precision, tasks, strict=True):
        assert_most_likely(precision, np.cov(task["samples"].T, bias=True))


def test_the_gap_holds_where_the_tasks_objectives_cancel():
    least = dspg.solve(lasso(SAMPLES, refit=True)).primal_objective
    tasks = [{"samples": SAMPLES * np.exp(-least / 16 + shift)} for shift in (3, -3)]
    request = lasso(None, tasks=tasks, refit=True, standardize=False, solver={"tol": 1e-4})
    request["regularizers"] = [{"type": "l1", "lambda": 1e-4}, {"type": "multitask", "p": 2, "lambda": 5}]
    result = dspg.solve(request)
    assert (result.termination, result.gap <= 1e-4, abs(result.primal_objective) < 5) == ("optimal", True, True)
    assert dspg.verify(request, result).optimal


@pytest.mark.parametrize("seed", range(12))
def test_the_refit_of_any_mix_is_verified(seed):
    request = mixes.mix(seed, largest=6) | {"refit": True}
    result = dspg.solve(request)
    verification = dspg.verify(request, json.loads(result.model_dump_json()))
    assert (result.termination, verification.optimal, verification.faults) == ("optimal", True, [])
    assert verification.primal_objective == pytest.approx(result.primal_objective)


def test_verification_finds_a_wrong_graph_a_wrong_fit_and_no_refit():
    request = lasso(SAMPLES, refit=True)
    result = dspg.solve(request)
    sparser = dspg.solve(request | {"regularizers": [{"type": "l1", "lambda": 0.35}]})
    scaled = result.model_copy(update={"precision": 1.01 * result.precision})
    denser = result.model_copy(update={"precision": result.precision + 1e-9})
    for wrong, words in [
        (sparser, "dual.penalized"),
        (scaled, "primal_objective"),
        (denser, "not zero"),
        (dspg.solve(lasso(SAMPLES)), "penalised fit"),
    ]:
        verification = dspg.verify(request, wrong)
        assert (verification.optimal, words in " ".join(verification.faults)) == (False, True)


def test_a_graph_too_dense_for_its_rows_has_no_refit():
    with pytest.raises(dspg.NoSolution, match=r"maximum-likelihood fit.*Raise λ"):
        dspg.solve({"samples": SAMPLES[:3], "regularizers": [{"type": "l1", "lambda": 0.01}], "refit": True})


def test_an_uncertified_graph_is_not_refitted():
    request = lasso(SAMPLES, refit=True, solver={"method": "dspg", "max_iterations": 1})
    result = dspg.solve(request)
    assert (result.termination, result.fitted.refit, codes(result)[-1]) == ("iteration_limit", False, "not_refitted")
    assert dspg.verify(request, result).faults == []
