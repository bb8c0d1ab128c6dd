import numpy as np
import pytest

import dspg
from tests.solver import mixes, oracle


def assert_solves(request, method="auto"):
    result = dspg.solve(request | {"solver": {"method": method}})
    status, optimum, matrices = oracle.solve(request)
    scale = max(1, abs(optimum))
    assert (result.termination, status) == ("optimal", "optimal")
    assert result.primal_objective == pytest.approx(oracle.objective(request, result.precision), abs=1e-10 * scale)
    assert result.primal_objective == pytest.approx(optimum, abs=1e-6 * scale)
    assert result.dual_objective <= optimum + 2e-7 * scale
    assert oracle.violation(request, result.precision) <= 1e-10
    assert np.array_equal(result.precision, np.swapaxes(result.precision, -1, -2))
    assert np.abs(result.precision - np.array(matrices)).max() <= 5e-3 * np.abs(matrices).max()
    assert dspg.verify(request, result).optimal


@pytest.mark.parametrize("method", ["auto", "dspg", "paper"])
@pytest.mark.parametrize("kind", mixes.WITHIN_TASK + mixes.ACROSS_TASKS)
def test_every_method_solves_every_regularizer(kind, method):
    rng = np.random.default_rng(len(kind))
    tasks = [{"samples": rng.standard_normal((30, 5)), "weight": weight} for weight in (1, 0.5, 2)]
    zeros = {"type": "zeros", "pairs": [[0, 3]]}
    assert_solves({"tasks": tasks, "regularizers": [mixes.regularizer(rng, kind, 5)], "constraints": [zeros]}, method)


@pytest.mark.parametrize("seed", range(40))
def test_random_mixes(seed):
    assert_solves(mixes.mix(seed, largest=6))


@pytest.mark.parametrize("entries", ["offdiagonal", "upper", "all"])
@pytest.mark.parametrize("p", [1, 1.001, 4 / 3, 2, 5, 300, "inf"])
def test_every_norm_on_a_singular_covariance(p, entries):
    samples = mixes.samples(np.random.default_rng(1), 4, 6)
    assert_solves({"samples": samples, "regularizers": [{"type": "lp", "lambda": 0.3, "p": p, "entries": entries}]})


def test_block_sizes_count_known_zeros():
    samples = mixes.samples(np.random.default_rng(2), 30, 6)
    block = {"type": "block", "lambda": 0.05, "p": 3, "groups": [[0, 1, 2], [3, 4]]}
    zeros = {"type": "zeros", "pairs": [[0, 3], [1, 4], [0, 1]]}
    assert_solves({"samples": samples, "regularizers": [block], "constraints": [zeros]})
