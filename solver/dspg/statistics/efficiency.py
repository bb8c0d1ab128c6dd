"""How much a correlation loses when its columns have few different values."""

import math

import numpy as np

from dspg.numerics.arrays import Floats
from dspg.statistics import polychoric


def coarseness_inflation(samples: Floats, correlation: str) -> float:
    """The variance of this kind of correlation between independent columns, over that of Pearson's r.

    It is the product of a factor for each column. With shares p of its values, that is (π/3)(1 − Σp³) / (1 − Σp²) for
    `kendall`, and 1 / Σ (φ(τ₋) − φ(τ₊))² / p for `polychoric`, where τ₋ and τ₊ are a value's thresholds.
    """
    if correlation not in ("kendall", "polychoric"):
        return 1.0
    factors = np.ones(samples.shape[1])
    counted = polychoric.ordinal_columns(samples) | (correlation == "kendall")
    for column in np.flatnonzero(counted):
        counts = np.unique(samples[~np.isnan(samples[:, column]), column], return_counts=True)[1]
        shares = counts / counts.sum()
        if correlation == "kendall":
            factors[column] = math.pi / 3 * (1 - np.sum(shares**3)) / (1 - np.sum(shares**2))
        else:
            densities = np.exp(-np.square(polychoric.thresholds(counts)) / 2) / math.sqrt(math.tau)
            factors[column] = 1 / np.sum(np.square(np.diff(densities)) / shares)
    return float(factors.mean() ** 2)
