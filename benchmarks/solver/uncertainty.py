"""Whether the tests and intervals keep their promises on simulated data, and the bootstrap against a loop in R."""

import math
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import dspg
from benchmarks.solver.measuring import ONE_THREAD, Table
from tests.service.problems import chain_samples

R_LOOP = """
a <- commandArgs(TRUE); X <- as.matrix(read.table(a[1])); count <- as.integer(a[3]); set.seed(0)
suppressMessages(library(qgraph))
correlate <- if (a[2] == "pearson") cor else function(rows) cor_auto(rows, verbose = FALSE)
fit <- function(rows) suppressWarnings(EBICglasso(correlate(rows), nrow(rows), verbose = FALSE))
invisible(fit(X))
took <- system.time(for (b in seq_len(count)) fit(X[sample(nrow(X), replace = TRUE), ]))
cat(sum(took[1:2]) / count)
"""
EBIC = {"standardize": True, "regularizers": [{"type": "l1"}], "select": {"method": "ebic"}}
LASSO = {"standardize": True, "regularizers": [{"type": "l1", "lambda": 0.1}]}


def chain(variables, weight=0.4):
    """The partial correlations of a chain."""
    return weight * (np.eye(variables, k=1) + np.eye(variables, k=-1))


def draw(weights, rows, random):
    return random.multivariate_normal(np.zeros(len(weights)), np.linalg.inv(np.eye(len(weights)) - weights), rows)


def rejections(random, model, paired):
    """Without a true difference. With 19 permutations, p ≤ 0.05 has a chance of exactly 5% unless there are ties."""
    first, second = draw(chain(6), 100, random), draw(chain(6), 100 if paired else 150, random)
    second = 0.6 * first + 0.8 * second if paired else second
    settings = {"permutations": 19, "paired": paired, "seed": int(random.integers(2**32))}
    test = dspg.solve({"tasks": [{"samples": first}, {"samples": second}], **model, "compare": settings}).comparison
    return {
        "largest difference rejects": test.max_difference.p <= 0.05,
        "strength rejects": test.strength_difference.p <= 0.05,
        "a true edge's p rejects": np.mean(test.p.diagonal(1) <= 0.05),
        "any adjusted p rejects": test.p_adjusted.min() <= 0.05,
    }


def coverage(random, kind, memory):
    """Each row keeps the share `memory` of the one before, which leaves the partial correlations as they are."""
    weights, above = chain(6), np.triu_indices(6, 1)
    samples = lfilter([1], [1, -memory], draw(weights, 550, random), axis=0)[50:]
    settings = {"resamples": 199, "kind": kind, "seed": int(random.integers(2**32)), "differences": 0}
    found = dspg.solve({"samples": samples, "bootstrap": settings}).bootstrap
    return {"95% intervals cover": np.mean(((found.lower <= weights) & (weights <= found.upper))[above])}


def false_discoveries(random, variables, rows):
    weights = chain(variables)
    found = dspg.solve({"samples": draw(weights, rows, random), **LASSO, "edge_tests": {"fdr": 0.05}}).edge_tests
    rejected = found.p_adjusted <= 0.05
    return {
        "false among discoveries, at 5%": (rejected & (weights == 0)).sum() / max(rejected.sum(), 1),
        "true edges found": rejected[weights != 0].mean(),
    }


def calibration(options):
    """Each figure is a mean over simulated data sets, with its standard error."""
    table = Table("Calibration", "case", "data sets", "figure", "%", "±")
    short_ebic = EBIC | {"select": {"method": "ebic", "count": 20}}
    for seed, (name, count, trial, *arguments) in enumerate(
        [
            ("compare, EBIC", 400, rejections, short_ebic, False),
            ("compare, paired, λ = 0.1", 400, rejections, LASSO, True),
            ("rows, independent", 80, coverage, "rows", 0.0),
            ("rows, a series", 30, coverage, "rows", 0.6),
            ("blocks, a series", 50, coverage, "blocks", 0.6),
            ("edge tests, 30 variables, 500 rows", 200, false_discoveries, 30, 500),
            ("edge tests, 200 variables, 150 rows", 50, false_discoveries, 200, 150),
        ]
    ):
        random, count = np.random.default_rng(seed), count // 4 if options.quick else count
        trials = [trial(random, *arguments) for _ in range(count)]
        for figure in trials[0]:
            values = 100.0 * np.array([each[figure] for each in trials])
            table.row(name, count, figure, f"{values.mean():.1f}", f"{values.std(ddof=1) / math.sqrt(count):.1f}")
    return {}


def against_r_loop(options):
    """Processor seconds for 1,000 resamples. R's are scaled up from fewer, since each takes about as long."""
    table = Table("The bootstrap against a loop in R", "correlation", "R's resamples", "R", "ours", "speed-up")
    if options.data:
        answers = np.genfromtxt(options.data / "bfi.csv", delimiter=",", skip_header=1)
        answers = answers[~np.isnan(answers).any(axis=1)]
    else:
        answers = chain_samples(25, 2500).round().clip(-2, 3)
    resamples, ratios = 250 if options.quick else 1000, {}
    for correlation, count in options.chosen({"pearson": resamples // 5, "polychoric": resamples // 125}):
        request = {"samples": answers, "correlation": correlation, **EBIC, "bootstrap": {"resamples": resamples}}
        began = time.process_time()
        assert dspg.solve(request).bootstrap.used == resamples
        ours = (time.process_time() - began) * 1000 / resamples
        if theirs := _r_seconds(answers, correlation, count):
            ratios[correlation] = 1000 * theirs / ours
        table.row(correlation, count, 1000 * theirs if theirs else "not installed", ours, ratios.get(correlation, ""))
    return ratios


def _r_seconds(answers, correlation, count):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder, "answers"), answers, fmt="%g")
        command = ["Rscript", "-e", R_LOOP, str(file), correlation, str(count)]
        try:
            return float(subprocess.run(command, capture_output=True, check=True, env=ONE_THREAD).stdout)
        except (OSError, subprocess.CalledProcessError):
            return None
