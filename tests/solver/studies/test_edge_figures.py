"""The edge tests, and the edge frequencies of StARS."""

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.covariance import graphical_lasso

import dspg
from tests.service.problems import chain_samples, lasso
from tests.solver.studies.test_bootstrap import ABOVE, EBIC, L1, SAMPLES, codes


@pytest.mark.parametrize(
    "asked",
    [
        lasso(SAMPLES * [1, 10, 1, 1, 1]),
        {"samples": SAMPLES, **EBIC, "refit": True, "mu": 2},
        {"covariance": np.cov(SAMPLES.T), "n_samples": 80},
        {"tasks": [{"samples": SAMPLES[:40]}, {"samples": SAMPLES}], "compare": {"permutations": 1}},
    ],
)
def test_the_tests_are_those_of_scikit_learns_lasso_whatever_was_fitted(asked):
    found = dspg.solve(asked | {"edge_tests": {"fdr": 0.1}, "solver": {"tol": 1e-12}}).edge_tests
    c, strength = np.corrcoef(SAMPLES.T), np.sqrt(np.log(5) / 80)
    x = graphical_lasso(c, strength, tol=1e-10, enet_tol=1e-12)[1]
    z = -(2 * x - x @ c @ x)[ABOVE] / np.sqrt((np.outer(x.diagonal(), x.diagonal()) + x**2)[ABOVE] / 80)
    p = 2 * norm.sf(np.abs(z))
    adjusted = np.array([min(10 * each / np.sum(p <= each) for each in p[p >= own]) for own in p])
    for name, expected in {"z": z, "p": p, "p_adjusted": adjusted}.items():
        np.testing.assert_allclose(getattr(found, name).reshape(-1, 5, 5)[-1][ABOVE], expected, atol=1e-4)
    assert found.lambdas[-1] == pytest.approx(strength)
    assert np.ravel(found.discoveries)[-1] == np.sum(adjusted <= 0.1) > 0


def test_tests_that_do_not_hold_or_cannot_be_made_say_so():
    assert "edge_tests_approximate" in codes(dspg.solve(lasso(SAMPLES, correlation="kendall", edge_tests={})))
    indefinite = {"covariance": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "n_samples": 1000}
    result = dspg.solve(indefinite | {"regularizers": [{"type": "l1", "lambda": 0.6}], "edge_tests": {}})
    assert (result.edge_tests, codes(result)) == (None, ["edges_not_tested"])
    with pytest.raises(dspg.InvalidProblem, match="only for the plain lasso"):
        dspg.solve({"samples": SAMPLES, "regularizers": [{"type": "ridge", "lambda": 1}], "edge_tests": {}})
    with pytest.raises(dspg.InvalidProblem, match="n_samples: Edge tests need"):
        dspg.solve({"covariance": np.eye(2), "edge_tests": {}})


@pytest.mark.parametrize("size", [1, 2])
def test_the_fewest_variables(size):
    few = chain_samples(size, 30)
    for fields in ({"bootstrap": {"resamples": 2}}, {"bootstrap": {"resamples": 2, "kind": "drop"}}):
        result = dspg.solve({"samples": few, "edge_tests": {}, **fields})
        assert (result.bootstrap.used, len(result.frame("pairs")), len(result.nodes)) == (2, size - 1, size)
    assert dspg.solve({"tasks": [{"samples": few}] * 2, "compare": {"permutations": 2}}).comparison.p.min() == 1


@pytest.mark.parametrize("stop_early", [False, True])
def test_stars_gives_the_share_of_subsamples_that_have_each_edge(stop_early):
    select = {"method": "stars", "subsamples": 4, "lambdas": [0.6, 0.4, 0.05], "threshold": 0.3}
    result = dspg.solve({"samples": SAMPLES, **L1, "select": select | {"stop_early": stop_early}})
    model = {"regularizers": [{"type": "l1", "lambda": result.selection.lambda_}]}
    subsamples = [SAMPLES[np.random.RandomState([0, number, 0]).permutation(80)[:64]] for number in range(4)]
    expected = np.mean([dspg.solve({"samples": rows, **model}).precision != 0 for rows in subsamples], axis=0)
    np.testing.assert_array_equal(result.edge_frequencies, expected - np.eye(5))
    assert ((expected > 0) & (expected < 1)).any()
    assert dspg.solve({"samples": SAMPLES, **EBIC}).edge_frequencies is None
