"""Tests of each edge by the de-sparsified graphical lasso of Janková and van de Geer."""

import math

import numpy as np
from scipy.special import ndtr

from dspg.errors import NoSolution
from dspg.notice import Notice
from dspg.numerics.arrays import Floats
from dspg.request.parsing import parse
from dspg.request.problem import Problem
from dspg.results.result import Result
from dspg.results.uncertainty import EdgeTestReport
from dspg.statistics.repair import as_correlations
from dspg.studies.clock import Clock
from dspg.studies.selection.evidence import Evidence
from dspg.studies.single import NotCertified, certified_precision
from dspg.studies.uncertainty.pairs import as_matrices, pair_values


def with_edge_tests(problem: Problem, result: Result, clock: Clock) -> Result:
    """The result, with the tests if the problem asks for them."""
    if not problem.edge_tests:
        return result
    assert result.fitted
    assert result.sample_covariance is not None
    shape, fdr = result.precision.shape, problem.edge_tests.fdr
    counts = np.array(result.fitted.n_samples, dtype=float, ndmin=1)
    strengths = np.sqrt(math.log(shape[-1]) / counts).tolist()
    tasks = zip(result.sample_covariance.reshape(-1, *shape[-2:]), counts, strengths, strict=True)
    try:
        z = np.stack([_z_scores(problem, *each, clock) for each in tasks])
    except (NoSolution, NotCertified) as error:
        result.warnings.append(Notice(code="edges_not_tested", detail=f"The tests' own fit failed. {error}"))
        if result.termination == "optimal":
            result.termination = clock.ending or "optimal"
    else:
        p = 2 * ndtr(-np.abs(z))
        adjusted = _adjusted(p)
        discoveries = np.count_nonzero(adjusted <= fdr, axis=1).tolist()
        result.edge_tests = EdgeTestReport(
            fdr=fdr,
            lambdas=strengths,
            discoveries=discoveries if problem.tasks else discoveries[0],
            z=as_matrices(z, shape),
            p=as_matrices(p, shape, diagonal=1.0),
            p_adjusted=as_matrices(adjusted, shape, diagonal=1.0),
        )
        result.warnings += _caveats(problem)
    result.seconds = clock.seconds
    return result


def _z_scores(problem: Problem, covariance: Floats, rows: float, strength: float, clock: Clock) -> Floats:
    """−T_ij / √((X_ii X_jj + X_ij²) / N) for each pair, where T = 2X − XCX and X is the lasso on the correlations C."""
    correlations = as_correlations(covariance)
    np.fill_diagonal(correlations, 1.0)
    lasso = parse({"covariance": correlations, "regularizers": [{"type": "l1", "lambda": strength}]})
    lasso.solver = problem.solver
    [x] = certified_precision(lasso, [correlations], clock.afterwards(problem.solver.tol))
    errors = np.sqrt((np.outer(x.diagonal(), x.diagonal()) + x * x) / rows)
    return pair_values((x @ correlations @ x - 2 * x) / errors)


def _adjusted(p: Floats) -> Floats:
    from scipy.stats import false_discovery_control  # slow to import, and nothing else needs it

    return np.stack([false_discovery_control(each).reshape(-1) if len(each) else each for each in p])


def _caveats(problem: Problem) -> list[Notice]:
    samples = [source.samples for source in problem.sources if source.samples is not None]
    causes = {
        f"{problem.correlation} correlations": problem.correlation not in ("pearson", "nonparanormal"),
        "pairs with rows of their own": problem.missing == "pairwise" and any(np.isnan(each).any() for each in samples),
        "serially dependent rows": Evidence(problem).is_serial,
    }
    found = " and ".join(cause for cause, applies in causes.items() if applies)
    detail = f"The edge tests assume independent, complete, normal rows. With {found}, p may be too small."
    return [Notice(code="edge_tests_approximate", detail=detail)] if found else []
