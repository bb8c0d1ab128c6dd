"""The permutation test of two groups, against plain loops in NumPy."""

import numpy as np
import pytest

import dspg
from tests.service.problems import chain_samples
from tests.solver.studies.test_bootstrap import ABOVE, EBIC, GAPS, L1, SAMPLES, partial_correlations

OTHERS = chain_samples(5, 80, seed=1) * [-1, 1, 1, 1, 1]


def comparing(first=SAMPLES, second=OTHERS, **settings):
    return {"tasks": [{"samples": first, "name": "a"}, {"samples": second, "name": "b"}], "compare": settings}


def differences(first, second):
    first, second = partial_correlations(first)[ABOVE], partial_correlations(second)[ABOVE]
    return np.abs(first - second), abs(np.abs(first).sum() - np.abs(second).sum())


def permuted(first, second, paired, number):
    random = np.random.RandomState([3, number])
    if not paired:
        return np.split(random.permutation(np.vstack([first, second])), [len(first)])
    swapped = random.random_sample((len(first), 1)) < 0.5
    return np.where(swapped, second, first), np.where(swapped, first, second)


@pytest.mark.parametrize("paired", [False, True])
def test_the_p_values_are_those_of_a_plain_loop(paired):
    groups = SAMPLES, OTHERS if paired else OTHERS[:60]
    found = dspg.solve(comparing(*groups, permutations=24, paired=paired, seed=3)).comparison
    edges, strength = differences(*groups)
    null = [differences(*permuted(*groups, paired, number)) for number in range(24)]
    null_edges, null_strengths = map(np.array, zip(*null, strict=True))

    def p(values, observed):
        return (1 + np.sum(values >= observed, axis=0)) / 25

    assert dict(found.max_difference) == pytest.approx({"value": edges.max(), "p": 1 / 25})
    assert dict(found.strength_difference) == pytest.approx({"value": strength, "p": p(null_strengths, strength)})
    np.testing.assert_allclose(found.difference, np.subtract(*map(partial_correlations, groups)), atol=1e-9)
    np.testing.assert_allclose(found.p[ABOVE], p(null_edges, edges))
    steps = np.array([p(null_edges[:, edges <= each].max(axis=1), each) for each in edges])
    np.testing.assert_allclose(found.p_adjusted[ABOVE], [steps[edges >= each].max() for each in edges])
    assert found.p_adjusted[0, 1] < 0.05 < found.p_adjusted[1:, 1:].min()


@pytest.mark.parametrize(
    "model",
    [
        EBIC,
        EBIC | {"refit": True, "standardize": True, "constraints": [{"type": "zeros", "pairs": [[1, 2]]}]},
        L1 | {"select": {"method": "stars", "count": 3, "subsamples": 2}},
        {"regularizers": [{"type": "cluster", "lambda": 0.01}, {"type": "lp", "p": 2, "lambda": 0.1}]},
        {"constraints": [{"type": "linear", "terms": [[0, 0, 1]], "rhs": 1}]},
    ],
)
def test_each_task_is_fitted_alone_and_the_whole_is_certified(model):
    request = comparing(GAPS, 2 * OTHERS[:50], permutations=1) | model | {"missing": "drop"}
    result = dspg.solve(request)
    alone = [dspg.solve({"samples": task["samples"], "missing": "drop", **model}) for task in request["tasks"]]
    np.testing.assert_allclose(result.precision, [each.precision for each in alone], atol=1e-9)
    assert result.selections == ([each.selection for each in alone] if "select" in model else None)
    assert (result.termination, result.tasks, result.comparison.used) == ("optimal", ["a", "b"], 1)
    assert dspg.verify(request, result).optimal
    assert not dspg.verify(request, result.model_copy(update={"precision": result.precision[::-1]}))


def test_the_gap_holds_for_the_sum_where_the_objectives_cancel():
    model = {"constraints": [{"type": "zeros", "pairs": [[0, 1], [2, 3]]}], "solver": {"method": "dspg", "tol": 1e-3}}
    total = sum(dspg.solve({"samples": rows, **model}).primal_objective for rows in (SAMPLES, OTHERS))
    request = comparing(1e6 * SAMPLES, 1e-6 * np.exp(-total / 10) * OTHERS, permutations=1) | model
    result = dspg.solve(request)
    assert (abs(result.primal_objective) < 1, result.termination) == (True, "optimal")
    assert dspg.verify(request, result).optimal


def test_equal_groups_do_not_differ_and_a_warning_names_its_task():
    result = dspg.solve(comparing(SAMPLES, SAMPLES, permutations=4, paired=True) | EBIC)
    assert (result.comparison.max_difference.p, result.comparison.p_adjusted.min()) == (1, 1)
    assert len(result.frame("selection", "b")) == 6
    result = dspg.solve(comparing(SAMPLES, np.cumsum(OTHERS, axis=0), permutations=1) | EBIC)
    details = {notice.code: notice.detail for notice in result.warnings}
    assert details["serial_dependence"].startswith("In task 'b': Nearby rows of tasks[1].samples")
    assert "dependent_rows" in details


def test_a_task_without_a_solution_is_named():
    with pytest.raises(dspg.NoSolution, match="In task 'b'"):
        dspg.solve(comparing(SAMPLES, OTHERS[:3]))


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"samples": SAMPLES, "compare": {}}, "two tasks, not 1"),
        (comparing(SAMPLES, OTHERS[:9], paired=True), "80 and 9 rows"),
        (comparing() | {"regularizers": [{"type": "fused", "lambda": 1}]}, "fits each alone"),
        ({"tasks": [{"covariance": np.eye(2)}] * 2, "compare": {}}, "Send `samples`"),
    ],
)
def test_refusals(asked, words):
    with pytest.raises(dspg.InvalidProblem, match=words):
        dspg.solve(asked)
