"""Covariances and correlations in which each entry uses the rows that have both of its variables."""

import numpy as np

from dspg.numerics.arrays import Floats

# A pair whose centred sum of squares is this small a share of the raw one has lost digits, and is done again.
_CANCELLATION = 1e-4


def overlaps(samples: Floats) -> Floats:
    """For each pair of columns, the number of rows that have both."""
    present = (~np.isnan(samples)).astype(np.float64)
    return present.T @ present


def mean_overlap(samples: Floats) -> float:
    """The mean of `overlaps` off the diagonal."""
    absent, n = np.isnan(samples), samples.shape[1]
    if not absent.any():
        return len(samples)
    known = n - absent.sum(axis=1)
    return float(known @ (known - 1) / (n * (n - 1)) if n > 1 else known.sum())


def centered(samples: Floats) -> Floats:
    """Each column less the mean of its known values. Every column must have one."""
    # Subtracting one of its values first makes a constant column exactly zero, which a rounded mean would not.
    shifted = samples - (np.fmin.reduce(samples) if np.isnan(samples[0]).any() else samples[0])
    means = shifted.mean(axis=0)
    shifted -= np.nanmean(shifted, axis=0) if np.isnan(means).any() else means
    return shifted


def moments(samples: Floats, counts: Floats, center: bool) -> tuple[Floats, Floats]:
    """P_ij = Σ (x_i − m_i)(x_j − m_j) and Q_ij = Σ (x_i − m_i)², with sums and means over the pair's own rows.

    `counts` is `overlaps(samples)`, and has no zero. Without `center`, m = 0.
    """
    absent = np.isnan(samples)
    present = (~absent).astype(np.float64)
    filled = np.where(absent, 0.0, centered(samples) if center else samples)
    products, raw_squares = filled.T @ filled, np.square(filled).T @ present
    if not center:
        return products, raw_squares
    sums = filled.T @ present
    products -= sums * sums.T / counts
    squares = raw_squares - sums * sums / counts
    doubtful = squares < _CANCELLATION * raw_squares
    for i, j in zip(*np.nonzero(np.triu(doubtful | doubtful.T)), strict=True):
        pair = centered(samples[:, [i, j]][~(absent[:, i] | absent[:, j])])
        (squares[i, j], products[i, j]), (_, squares[j, i]) = pair.T @ pair
        products[j, i] = products[i, j]
    return products, squares
