"""Quantiles of R's type 6: of m sorted values, that at the share q lies at the place q (m + 1), counted from 1."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dspg.numerics.arrays import Floats


def quantile(ranked: Callable[[int], Floats], count: int, share: float) -> Floats:
    """`ranked` gives the values that have so many smaller ones, among `count`."""
    place = min(max(share * (count + 1), 1), count) - 1
    below = ranked(rank := math.floor(place))
    return below + (place - rank) * (ranked(rank + 1) - below) if place > rank else below


def interval(values: Floats, level: float) -> tuple[Floats, Floats]:
    """The central one, along the last axis."""
    rising, count, share = np.sort(values), values.shape[-1], (1 - level) / 2
    lower = quantile(lambda rank: rising[..., rank], count, share)
    return lower, quantile(lambda rank: rising[..., -1 - rank], count, share)


class LowerTail:
    """A low quantile of each entry of many sparse vectors, which come one at a time.

    It is exact, though only each entry's few smallest values are kept: for 1,000 vectors and the share 0.025, 26.
    """

    def __init__(self, length: int, most_vectors: int, share: float) -> None:
        self._share = share
        self._smallest = np.full((length, math.floor(share * (most_vectors + 1)) + 1), np.inf)
        self._largest_kept = np.full(length, np.inf)

    def add(self, places: NDArray[np.integer], values: Floats) -> None:
        """The entries that are not zero."""
        enters = values < self._largest_kept[places]
        places = places[enters]
        self._smallest[places, self._smallest[places].argmax(axis=1)] = values[enters]
        self._largest_kept[places] = self._smallest[places].max(axis=1)

    def quantile(self, vectors: int, zeros: NDArray[np.int64]) -> Floats:
        """`zeros` counts each entry's. They rank between its negative values and its positive ones."""
        self._smallest.sort(axis=1)
        negatives, entries = np.count_nonzero(self._smallest < 0, axis=1), np.arange(len(zeros))

        def ranked(rank: int) -> Floats:
            values = self._smallest[entries, np.where(rank < negatives, rank, np.maximum(rank - zeros, 0))]
            return np.where((negatives <= rank) & (rank < negatives + zeros), 0.0, values)

        return quantile(ranked, vectors, self._share)
