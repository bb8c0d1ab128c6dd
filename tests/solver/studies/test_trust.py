"""Data on which a choice of λ goes wrong if it is made naively, drawn from graphs that are known."""

import re

import numpy as np
import pytest

import dspg
from benchmarks.solver.recovery import draw, precision_of
from dspg.request.parsing import parse
from dspg.studies.steps import Steps
from tests.solver.fitting.test_refit import assert_most_likely
from tests.solver.statistics.test_preparation import autoregressive
from tests.solver.studies.test_paths import at
from tests.solver.studies.test_selection import CHAIN, codes, column, request_of, run_r

STANDARD = {"standardize": True}
SERIES = autoregressive(300, 20, 0.8)
TASKS = {"tasks": [{"samples": CHAIN[:100, :5]}, {"samples": CHAIN[100:, :5]}]}
BOTH = [{"type": "l1"}, {"type": "multitask", "p": 2}]


def noise(rows, columns, share_missing=0.0, seed=0):
    random = np.random.default_rng(seed)
    return np.where(random.random((rows, columns)) < share_missing, np.nan, random.normal(size=(rows, columns)))


def said(result, code):
    [detail] = [notice.detail for notice in result.warnings if notice.code == code]
    return detail


@pytest.mark.parametrize(
    ("samples", "fields"),
    [(noise(24, 20), {"correlation": "kendall"}), (noise(60, 20, 0.5), {"missing": "pairwise", **STANDARD})],
)
def test_noise_with_an_indefinite_matrix_has_no_edge_under_ebic(samples, fields):
    request = request_of("ebic", samples, fields=fields, count=30)
    result = dspg.solve(request)
    assert (result.edge_count, "indefinite_repaired" in codes(result)) == (0, True)
    assert dspg.verify(request, result).optimal
    assert "indefinite_repaired" not in codes(dspg.solve(at(request, 0.9)))
    kept = dspg.solve(request_of("ebic", samples, fields=fields | {"indefinite": "keep"}, lambdas=[0.9]))
    assert '"repair"' in said(kept, "indefinite")


def test_folds_are_repaired_on_request():
    fields = {"missing": "pairwise", "indefinite": "repair", **STANDARD}
    result = dspg.solve(request_of("cv", noise(60, 12, 0.5), fields=fields, count=4))
    assert set(column(result, "termination")) == {"optimal"}


def test_ebic_counts_the_mean_rows_of_a_pair():
    samples = CHAIN + 0 * noise(200, 10, 0.5)
    known = (~np.isnan(samples)).astype(int)
    rows = (known.T @ known)[np.triu_indices(10, 1)].mean()
    result = dspg.solve(request_of("ebic", samples, fields={"missing": "pairwise"}, lambdas=[0.3]))
    misfit = np.vdot(result.sample_covariance, result.precision) - np.linalg.slogdet(result.precision)[1]
    assert result.fitted.n_samples == pytest.approx(rows)
    assert column(result, "score") == pytest.approx([rows * misfit + result.edge_count * np.log(rows * 10**2)])


def test_pairs_with_far_fewer_rows_and_coarse_answers_are_warned_of():
    samples = noise(400, 6)
    samples[20:, 5] = np.nan
    uneven = dspg.solve(request_of("ebic", samples, fields={"missing": "pairwise"}, count=3))
    assert "Only 20 rows" in said(uneven, "uneven_pairs")
    request = request_of("ebic", noise(1000, 30) > 1.2, fields={"correlation": "polychoric"}, count=20)
    fair = int(re.search(r"`n_samples` to (\d+)", said(dspg.solve(request), "coarse_categories"))[1])
    heeded = dspg.solve(request | {"n_samples": fair})
    assert (heeded.edge_count, "coarse_categories" in codes(heeded)) == (0, False)


@pytest.mark.parametrize("fields", [STANDARD, {"correlation": "spearman"}])
def test_a_time_series_gets_folds_of_consecutive_rows_unless_told_otherwise(fields):
    unsaid, runs, mixed = (
        dspg.solve(request_of("cv", SERIES, fields=fields, count=8, **given))
        for given in ({}, {"shuffle": False}, {"shuffle": True})
    )
    assert unsaid.selection == runs.selection
    assert unsaid.edge_count <= 5 < 80 < mixed.edge_count
    assert "consecutive" in said(unsaid, "serial_dependence")
    assert "`shuffle` to false" in said(mixed, "serial_dependence")
    assert "serial_dependence" not in codes(runs)


def test_a_dumped_problem_remembers_whether_shuffle_was_given():
    for given in ({}, {"shuffle": True}):
        again = parse(parse(request_of("cv", **given)).model_dump(exclude_none=True))
        assert (again.select.shuffle, again.select.shuffle_was_given) == (True, bool(given))


def test_ebic_and_stars_warn_of_a_time_series_and_the_remedy_works():
    assert '"cv"' in said(dspg.solve(request_of("stars", SERIES, count=3, subsamples=3)), "serial_dependence")
    naive = dspg.solve(request := request_of("ebic", SERIES, count=15, min_ratio=0.2, refit=True))
    fair = int(re.search(r"`n_samples` to (\d+)", said(naive, "serial_dependence"))[1])
    heeded = dspg.solve(request | {"n_samples": fair})
    assert (naive.edge_count > 5, heeded.edge_count, "serial_dependence" in codes(heeded)) == (True, 0, False)


@pytest.mark.parametrize("method", ["ebic", "cv", "stars"])
def test_one_light_weight_leaves_the_other_edges_their_grid(method):
    weights, samples = np.ones((20, 20)), draw(precision_of("chain", 20), "complete", 400, 0)["samples"]
    weights[0, 1] = weights[1, 0] = 0.001
    plain, light = (
        dspg.solve(request_of(method, samples, [{"type": "l1"} | given], STANDARD))
        for given in ({}, {"weights": weights})
    )
    assert np.diagonal(light.precision, 1).all()
    assert light.selection.lambda_ == pytest.approx(plain.selection.lambda_, rel=0.35)
    assert (column(light, "edges")[0], column(light, "lambda_")[0] > 100) == (0, True)


def test_the_default_grid_of_stars_is_refined_where_the_instability_leaps():
    samples = noise(40, 30) + np.linspace(1, 4, 30) * noise(40, 1, seed=1)
    refined, coarse = (
        dspg.solve(request_of("stars", samples, fields=STANDARD, subsamples=8, min_ratio=0.05, **given))
        for given in ({}, {"count": 20})
    )
    strengths, scores = column(refined, "lambda_"), column(refined, "score")
    place = strengths.index(refined.selection.lambda_)
    assert set(column(coarse, "lambda_")) < set(strengths)
    assert strengths == sorted(strengths, reverse=True)
    assert (coarse.edge_count, refined.edge_count > 10) == (0, True)
    assert 0.05 < scores[place] <= 0.1 < scores[place + 1]
    given = dspg.solve(request_of("stars", samples, fields=STANDARD, subsamples=8, lambdas=strengths[: place + 2]))
    assert column(given, "score") == pytest.approx(scores[: place + 2], abs=2e-3)


def test_many_rows_of_a_chain_are_pointed_to_a_refit_which_finds_the_chain():
    truth = precision_of("chain", 20)
    request = request_of("ebic", None, fields=draw(truth, "complete", 10_000, 0), count=30)
    naive = dspg.solve(request)
    assert (naive.edge_count > 30, "`select.refit`" in said(naive, "faint_edges")) == (True, True)
    request["select"]["refit"] = True
    result = dspg.solve(request)
    np.testing.assert_array_equal(result.precision != 0, truth != 0)
    assert_most_likely(result.precision, result.sample_covariance)
    assert (codes(result), dspg.verify(request, result).optimal) == ([], True)
    assert min(column(result, "score")) == pytest.approx(1e4 * result.primal_objective + 19 * np.log(1e4 * 20**2))


@pytest.mark.slow
def test_a_refitted_ebic_chooses_what_qgraph_chooses(tmp_path):
    program = "qgraph::ggmModSelect(cor(X), nrow(X), gamma = 0.5, stepwise = FALSE, verbose = FALSE)$graph"
    ours = dspg.solve(request_of("ebic", CHAIN, fields=STANDARD, refit=True)).partial_correlation - np.eye(10)
    np.testing.assert_allclose(ours.ravel(), run_r("qgraph", program, CHAIN, tmp_path), atol=1e-3)


def test_cross_validation_scores_the_refit_of_each_fold():
    request = request_of("cv", lambdas=[0.3], folds=2, shuffle=False, refit=True)
    scores = []
    for training, held_out in ((CHAIN[100:], CHAIN[:100]), (CHAIN[:100], CHAIN[100:])):
        X = dspg.solve(at(request, 0.3) | {"samples": training, "refit": True}).precision
        rows = held_out - training.mean(axis=0)
        scores.append((np.linalg.slogdet(X)[1] - np.vdot(rows.T @ rows / 100, X) - 10 * np.log(2 * np.pi)) / 2)
    result = dspg.solve(request)
    assert (column(result, "score"), result.fitted.refit) == (pytest.approx([np.mean(scores)], rel=1e-5), True)


def test_graphs_too_dense_for_a_refit_are_not_chosen():
    result = dspg.solve(request_of("ebic", CHAIN[:4], count=6, refit=True))
    assert (result.termination, column(result, "score")[-1]) == ("optimal", None)
    assert "maximum-likelihood" in said(result, "lambda_without_solution")


@pytest.mark.parametrize("method", ["ebic", "cv", "stars"])
def test_two_lambdas_score_as_each_line_does_alone(method):
    request = request_of(method, None, BOTH, TASKS, count=3, min_ratio=0.1, folds=2, subsamples=2)
    request["select"]["regularizers"] = [0, 1]
    result = dspg.solve(request)
    pairs = np.array(column(result, "lambdas")).reshape(3, 3, 2)
    scores = []
    for line in pairs:
        select = {"lambdas": line[:, 0], "folds": 2, "subsamples": 2}
        alone = request_of(method, None, [BOTH[0], BOTH[1] | {"lambda": line[0, 1]}], TASKS, **select)
        scores += column(dspg.solve(alone), "score")
    assert column(result, "score") == pytest.approx(scores, rel=1e-4)
    merits = {
        "ebic": -np.array(scores),
        "cv": scores,
        "stars": np.multiply(column(result, "edges"), np.less_equal(scores, 0.1)),
    }
    chosen = column(result, "lambdas").index(result.selection.lambdas)
    assert merits[method][chosen] == pytest.approx(max(merits[method]))
    assert [each.lambda_ for each in result.fitted.regularizers] == result.selection.lambdas
    assert column(result, "edges")[:4] == [0] * 4
    assert dspg.verify(request, result).optimal


def test_a_tying_regularizer_finds_its_top_beside_the_lasso_even_on_few_rows():
    tasks = {"tasks": [{"samples": CHAIN[:4, :5]}, {"samples": CHAIN[4:8, :5]}]}
    request = request_of("ebic", None, [{"type": "fused"}, {"type": "l1"}], tasks, count=3, min_ratio=0.1)
    request["select"]["regularizers"] = [0, 1]
    assert set(column(dspg.solve(request), "termination")) == {"optimal"}


@pytest.mark.parametrize(
    ("select", "regularizers", "field", "words"),
    [
        ({"regularizers": [0, 0]}, BOTH, "select.regularizers", "twice"),
        ({"regularizers": [0]}, BOTH, "select.regularizers", "2 items"),
        ({"regularizers": [0, 2]}, BOTH, "select.regularizers", "no regularizers[2]"),
        ({"regularizers": [0, 1], "regularizer": 1}, BOTH, "select.regularizer", "Leave one"),
        ({"regularizers": [0, 1], "count": 101}, BOTH, "select.count", "at most 100"),
        ({"regularizers": [0, 1]}, [{"type": "l1"}, {"type": "ridge"}], "select.method", '"cv"'),
        ({"refit": True}, [{"type": "fused"}], "select.refit", "picks no edges"),
    ],
)
def test_a_faulty_pair_or_refit_is_refused_by_name(select, regularizers, field, words):
    with pytest.raises(dspg.InvalidProblem) as caught:
        dspg.solve(TASKS | {"regularizers": regularizers, "select": {"method": "ebic"} | select})
    assert caught.value.errors[0]["field"] == field
    assert words in caught.value.errors[0]["detail"]


@pytest.mark.parametrize("method", ["ebic", "cv", "stars"])
@pytest.mark.parametrize("rows", [20, 150])
def test_stopping_early_changes_only_the_paths_length(method, rows):
    data = draw(precision_of("chain", 24), "complete", rows, 1)
    reports = []
    whole = dspg.solve(request_of(method, None, fields=data, subsamples=5))
    early = dspg.solve(request_of(method, None, fields=data, subsamples=5, stop_early=True), reports.append)
    assert (early.selection.lambda_, early.termination, codes(early)) == (
        whole.selection.lambda_,
        "optimal",
        codes(whole),
    )
    assert len(early.selection.path) < 0.8 * len(whole.selection.path)
    assert column(early, "score") == pytest.approx(column(whole, "score")[: len(early.selection.path)], rel=1e-2)
    assert (fractions := [each.fraction for each in reports]) == sorted(fractions)


@pytest.mark.parametrize("method", ["cv", "stars"])
def test_paths_that_fall_behind_the_time_limit_pause_and_are_finished_in_order(method):
    """The steps are told how much time has gone, so no real clock decides."""
    request = request_of(method, count=6, folds=3, subsamples=3)
    problem, documents = parse(request), []
    for step in range(5):
        documents.append(Steps(problem).run_step(step, documents.__getitem__, None, spent=6000))
    assert [len(each["edges"]) for each in documents[1:]] == [1] * 4
    finished = Steps(problem).run_step(5, documents.__getitem__, None, spent=6000)
    assert finished.termination == "optimal"
    assert column(finished, "score") == pytest.approx(column(dspg.solve(request), "score"), rel=1e-2)

    cut = Steps(problem).run_step(5, documents.__getitem__, lambda report: report.fraction > 0.4, spent=6000)
    assert [score is not None for score in column(cut, "score")] == [True] * 3 + [False] * 3
    assert "3 of 6 λs, on 3 of 3" in said(cut, "selection_cut_short")


def test_an_empty_graph_beside_a_strong_pair_names_the_gamma_that_keeps_edges():
    request = request_of("ebic", None, fields=draw(precision_of("chain", 30), "complete", 60, 0))
    result = dspg.solve(request)
    words = " ".join(notice.detail for notice in result.warnings)
    assert (result.edge_count, "support no edge" in words, "standardize" in words) == (0, False, False)
    gamma = float(re.search(r"`gamma` of ([\d.]+)", words)[1])
    edges = [
        dspg.solve(request | {"select": {"method": "ebic", "gamma": each}}).edge_count
        for each in (gamma, gamma + 0.011)
    ]
    assert edges[0] > edges[1] == 0


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (request_of("ebic", lambdas=[9, 5]), "Give smaller `lambdas`"),
        (request_of("stars", count=6, threshold=1e-3, subsamples=4), "`threshold`"),
        (request_of("ebic", None, [{"type": "fused"}], TASKS, count=3), "has tied all"),
    ],
)
def test_advice_names_what_would_change_the_outcome(request_, words):
    assert words in said(dspg.solve(request_), "end_of_grid")


def test_one_column_in_large_units_is_warned_of_unless_standardised():
    request = request_of("ebic", CHAIN * ([1000] + [1] * 9), count=10)
    assert "`standardize`" in said(dspg.solve(request), "uneven_scales")
    assert "uneven_scales" not in codes(dspg.solve(request | STANDARD))


def test_edges_in_noise_are_called_doubtful():
    result = dspg.solve(request_of("stars", noise(60, 30), min_ratio=0.3, subsamples=8))
    assert (result.edge_count > 0, codes(result)) == (True, ["within_chance"])
