"""StARS, by Liu, Roeder and Wasserman: how much the graph varies between subsamples."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dspg.numerics.arrays import Floats, Mask
from dspg.request.problem import Problem
from dspg.studies.selection.fit import Fit

Bits = NDArray[np.uint8]


def possible_edges(problem: Problem) -> Mask:
    zeros = problem.known_zeros()
    return np.triu(np.ones((problem.columns.count,) * 2, dtype=bool) if zeros is None else ~zeros, 1)


def graph_bits(fit: Fit, possible: Mask) -> Bits:
    return np.packbits((fit.precision != 0)[:, possible])


def instability(graphs: Iterable[Bits], pairs: int) -> Floats:
    """For each λ, the mean over pairs of 4θ(1 − θ), where θ is the share of subsamples with that edge.

    Each item has one subsample's graphs, a row for each λ. The factor 4 is R's huge's, and makes the most 1.
    The paper has 2, so a threshold of 0.1 here is its β = 0.05.
    """
    counts, total = np.zeros((0, 0), dtype=np.uint16), 0
    for total, bits in enumerate(graphs, start=1):
        counts = np.zeros((len(bits), 8 * bits.shape[1]), dtype=np.uint16) if total == 1 else counts
        for row, graph in zip(counts, bits, strict=True):
            row += np.unpackbits(graph)
    shares = np.arange(total + 1) / total
    spreads = [np.bincount(row, minlength=total + 1) @ (4 * shares * (1 - shares)) for row in counts]
    return np.array(spreads) / max(pairs, 1)
