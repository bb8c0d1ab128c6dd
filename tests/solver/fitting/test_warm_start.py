"""A start may save iterations, and may never change the answer."""

import json

import numpy as np
import pytest

import dspg
from tests.service.problems import chain_samples
from tests.solver import mixes

SAMPLES = chain_samples(8, 100)
NAMES = list("abcdefgh")


def lasso(strength=0.05, columns=range(8), **fields):
    data = {"samples": SAMPLES[:, list(columns)], "variables": [NAMES[each] for each in columns]}
    return data | {"regularizers": [{"type": "l1", "lambda": strength}], "solver": {"method": "dspg"}} | fields


def solved_both_ways(request, start):
    cold, warm = dspg.solve(request), dspg.solve(request | {"warm_start": start})
    assert warm.termination == "optimal"
    assert warm.primal_objective == pytest.approx(cold.primal_objective, rel=2e-8, abs=2e-8)
    assert dspg.verify(request | {"warm_start": start}, warm).optimal
    return cold, warm, [notice for notice in warm.warnings if notice.code.startswith("warm_start")]


@pytest.mark.parametrize("seed", range(30))
def test_any_mix_restarts_at_its_answer_and_survives_anothers(seed):
    request = mixes.mix(seed, largest=4)
    cold, warm, notices = solved_both_ways(request, dspg.solve(request))
    assert (warm.iterations <= max(2, cold.iterations / 4), notices) == (True, [])
    for other in range(3):
        solved_both_ways(request, dspg.solve(mixes.mix(100 + 3 * seed + other, largest=4)))


@pytest.mark.parametrize("method", ["auto", "dspg", "paper"])
@pytest.mark.parametrize("size", [20, 110])
def test_a_window_that_moved_by_a_row_needs_fewer_iterations(method, size):
    samples = chain_samples(size, 301) + np.random.default_rng(1).standard_normal((301, 1))
    request = {"regularizers": [{"type": "l1", "lambda": 0.1}], "solver": {"method": method}}
    earlier = dspg.solve(request | {"samples": samples[:-1]})
    cold, warm, notices = solved_both_ways(request | {"samples": samples[1:]}, earlier)
    assert (warm.iterations < cold.iterations, notices) == (True, [])


def test_a_result_as_json_or_a_bare_precision_in_other_units_serves():
    earlier = dspg.solve(lasso())
    for start in (json.loads(earlier.model_dump_json()), {"precision": earlier.precision * 1e6}):
        cold, warm, notices = solved_both_ways(lasso(), start)
        assert (warm.iterations < cold.iterations / 2, notices) == (True, [])


@pytest.mark.parametrize("columns", [(7, 6, 5, 4, 3, 2, 1), (1, 2, 3, 4, 5), range(8)])
def test_variables_are_matched_by_name(columns):
    cold, warm, notices = solved_both_ways(lasso(columns=columns), dspg.solve(lasso(columns=range(1, 8))))
    assert [notice.code for notice in notices] == ["warm_start_repaired"]
    assert warm.history[0].dual_objective > cold.history[0].dual_objective


@pytest.mark.parametrize(
    ("precision", "words"),
    [
        (np.eye(3), "it has 3 variables"),
        (np.ones((8, 8)), "not positive definite"),
        (np.full((8, 8), np.nan), "not a square matrix"),
        (np.ones(8), "not a square matrix"),
        (5, "not a square matrix"),
        (np.stack([np.eye(8)] * 2), "2 tasks"),
        (np.eye(8) + 0.99 * np.eye(8)[::-1], "further from the answer"),
    ],
)
def test_a_start_that_does_not_fit_is_dropped_with_the_reason(precision, words):
    cold, warm, [notice] = solved_both_ways(lasso(5.0), {"precision": precision})
    assert (notice.code, words in notice.detail) == ("warm_start_dropped", True)
    np.testing.assert_array_equal(warm.precision, cold.precision)


@pytest.mark.parametrize(
    "dual", [{"regularizers": []}, {"regularizers": [[1, 2]]}, {"regularizers": [np.full((8, 8), 1e300)]}]
)
def test_a_damaged_dual_is_passed_over(dual):
    cold, warm, _ = solved_both_ways(lasso(), {"precision": dspg.solve(lasso()).precision, "dual": dual})
    assert warm.iterations < cold.iterations


def test_a_start_does_not_hide_that_there_is_no_solution():
    request = {"covariance": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}
    earlier = dspg.solve(request | {"regularizers": [{"type": "l1", "lambda": 0.6}]})
    with pytest.raises(dspg.NoSolution, match="no lower bound"):
        dspg.solve(request | {"regularizers": [{"type": "l1", "lambda": 0.1}], "warm_start": earlier})


def test_a_path_says_that_it_has_no_use_for_a_start():
    result = dspg.solve(lasso(select={"method": "ebic", "count": 10}, warm_start=dspg.solve(lasso())))
    assert "warm_start_dropped" in [notice.code for notice in result.warnings]


@pytest.mark.parametrize(
    ("start", "field", "words"),
    [
        ("0" * 32, "warm_start", "Jobs live in a service"),
        ({}, "warm_start.precision", "required"),
        ({"precision": [[1, 2], [3]]}, "warm_start.precision", "equal length"),
        ({"precision": {"dataset": "x"}}, "warm_start.precision", "Expected numbers"),
    ],
)
def test_what_is_no_start_at_all_is_refused(start, field, words):
    with pytest.raises(dspg.InvalidProblem) as caught:
        dspg.solve(lasso(warm_start=start))
    assert caught.value.errors[0]["field"] == field
    assert words in caught.value.errors[0]["detail"]
