"""Polychoric and polyserial correlations, against lavaan and against SciPy's normal distribution."""

import numpy as np
import pytest
from scipy import optimize, stats

import dspg
from dspg.statistics.polychoric import ordinal_columns
from tests.service.problems import lasso
from tests.solver.statistics.test_correlations import estimate
from tests.solver.studies.test_selection import codes, run_r

CUTS = [[0.2], [1.3], [-0.5, 0.9], [-1.5, -0.3, 0.4, 1.8], [-1.6, -1, -0.4, 0.2, 0.8, 1.5]]


def answers(rows, seed, share_missing=0.0, continuous=0):
    """Columns of 2, 2, 3, 5 and 7 categories, with correlations of either sign up to 0.85."""
    random = np.random.default_rng(seed)
    loadings = np.array([0.8, 0.9, -0.95, 0.9, 0.3, 0.7, -0.5])[: len(CUTS) + continuous]
    samples = loadings * random.normal(size=(rows, 1)) + np.sqrt(1 - loadings**2) * random.normal(
        size=(rows, len(loadings))
    )
    for column, cuts in enumerate(CUTS):
        samples[:, column] = 3 * np.digitize(samples[:, column], cuts) - 2
    samples[random.random(samples.shape) < share_missing] = np.nan
    return samples


def polychoric(samples):
    return estimate(samples, correlation="polychoric")


def from_table(table):
    return np.repeat(np.indices(np.shape(table)).reshape(2, -1).T, np.ravel(table), axis=0)


def test_correlations_equal_lavaans(tmp_path):
    """The small tables have empty cells, 2×2 ones among them."""
    tables = [answers(60, 0), answers(80, 1, 0.15), answers(400, 2, 0.3), answers(300, 3, 0.1, continuous=2)]
    assert np.histogram2d(*tables[0][:, :2].T, bins=2)[0].min() == 0
    stacked = np.vstack(
        [np.pad(each, ((0, 0), (1, 7 - each.shape[1])), constant_values=k) for k, each in enumerate(tables)]
    )
    program = """unlist(lapply(0:3, function(k) {
      d <- as.data.frame(X[X[, 1] == k, 2:(6 + 2 * (k == 3))]); d[is.na(d)] <- NA
      suppressWarnings(lavaan::lavCor(d, ordered = names(d)[1:5], missing = "pairwise"))}))"""
    ours = np.concatenate([polychoric(each).ravel() for each in tables])
    # Between two continuous columns with gaps, lavaan has an estimate of its own in place of Pearson's r.
    differences = np.delete(ours - run_r("lavaan", program, stacked, tmp_path), [-2, -8])
    np.testing.assert_allclose(differences, 0, atol=2e-5)


@pytest.mark.parametrize(
    "table", [[[30, 9, 0], [8, 25, 7]], [[2, 5, 60], [4, 90, 3], [70, 6, 0]], [[400, 2], [3, 300]]]
)
def test_a_polychoric_maximises_the_likelihood(table):
    table = np.array(table)
    rows, columns = (
        np.clip(stats.norm.ppf(np.append(0, table.sum(axis).cumsum()) / table.sum()), -9, 9) for axis in (1, 0)
    )
    corners = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1)

    def loss(rho):
        cells = np.diff(np.diff(stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(corners), axis=0), axis=1)
        return -np.sum(table[table > 0] * np.log(np.maximum(cells[table > 0], 1e-300)))

    best = optimize.minimize_scalar(loss, bounds=(-0.999, 0.999), options={"xatol": 1e-9}).x
    assert polychoric(from_table(table))[0, 1] == pytest.approx(best, abs=1e-6)


def test_with_cuts_at_the_medians_a_tetrachoric_has_a_closed_form():
    for same in (5, 25, 33, 48):
        samples = from_table([[same, 50 - same], [50 - same, same]])
        assert polychoric(samples)[0, 1] == pytest.approx(-np.cos(np.pi * same / 50), abs=1e-11)


def test_perfect_agreement_stops_at_the_bound():
    column = np.arange(90) % 3
    matrix = polychoric(np.column_stack([column, column, -column, column + np.linspace(0, 0.01, 90)]))
    assert matrix[0, 1:] == pytest.approx([0.999, -0.999, 0.999], abs=1e-9)


def test_ordinal_means_at_most_seven_whole_values_and_a_gap_is_none_of_them():
    seven = np.append(np.arange(16.0) % 7, np.nan)
    samples = np.column_stack([seven, np.arange(17) % 8, seven / 2, seven * 100])
    assert ordinal_columns(samples).tolist() == [True, False, False, True]


def test_other_columns_get_pearsons_r_and_are_named():
    samples = answers(200, 0, continuous=2)
    result = dspg.solve({"correlation": "polychoric", "variables": list("abcdefg"), "center": False} | lasso(samples))
    assert result.sample_covariance[5, 6] == pytest.approx(np.corrcoef(samples.T)[5, 6])
    assert codes(result) == ["not_ordinal"]
    assert "'f', 'g'" in result.warnings[0].detail
