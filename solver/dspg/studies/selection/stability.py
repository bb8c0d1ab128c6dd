"""StARS, by Liu, Roeder and Wasserman: how much the graph varies between subsamples."""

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


class Tally:
    """How many subsamples have each edge, at one λ."""

    def __init__(self) -> None:
        self._counts, self.total = np.zeros(0, dtype=np.uint16), 0

    def add(self, graph: Bits) -> None:
        edges = np.unpackbits(graph)
        self._counts = self._counts + edges if self.total else edges.astype(np.uint16)
        self.total += 1

    def frequencies(self, tasks: int, possible: Mask) -> Floats:
        upper = np.zeros((tasks, *possible.shape))
        upper[:, possible] = self._counts[: tasks * possible.sum()].reshape(tasks, possible.sum()) / self.total
        return upper + upper.transpose(0, 2, 1)

    def instability(self, pairs: int) -> float:
        """The mean over pairs of 4θ(1 − θ), where θ is the share of subsamples with that edge.

        The factor 4 is R's huge's, and makes the most 1. The paper has 2, so a threshold of 0.1 here is its β = 0.05.
        """
        shares = np.arange(self.total + 1) / self.total
        return float(np.bincount(self._counts, minlength=len(shares)) @ (4 * shares * (1 - shares))) / max(pairs, 1)
