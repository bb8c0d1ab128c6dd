"""How much each variable matters in a graph, and which variables belong together.

`weights` is always w: the n×n partial correlations, with zeros on the diagonal.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from dspg.numerics.arrays import Floats
from dspg.numerics.compiled import inlined, kernel

_Whole = NDArray[np.int64]
_SOURCES_AT_ONCE = 256
# Two paths are equally short if only rounding tells them apart.
_TIE = 1 + 1e-12
# Rounding can make networkx move a variable between two equally good communities for ever. With whole weights that
# add up to this power of two, all its arithmetic is exact.
_TOTAL_WEIGHT = 1 << 24


def edge_weights(precision: Floats) -> Floats:
    """w_ij = −X_ij / √(X_ii X_jj), for one matrix or for a stack of them."""
    roots = np.sqrt(np.einsum("...ii->...i", precision))
    weights = 0.0 - precision / (roots[..., :, None] * roots[..., None, :])  # 0 − 0 is +0, where −0 prints as "-0.0"
    np.einsum("...ii->...i", weights)[...] = 0.0
    return weights


def node_measures(weights: Floats, groups: Sequence[Sequence[int]] | None, paths: bool = True) -> dict[str, Floats]:
    """Strength is Σ_j |w_ij|, expected influence Σ_j w_ij, and predictability 1 − 1 / (X_ii (X⁻¹)_ii).

    Bridge strength sums |w_ij| over the members j of other groups. Without `paths`, the two slow measures are left out.
    """
    sizes = np.abs(weights)
    measures = {"strength": sizes.sum(axis=1), "expected_influence": weights.sum(axis=1)}
    if paths:
        measures["closeness"], measures["betweenness"] = _path_measures(sizes)
    measures["predictability"] = 1 - 1 / np.linalg.inv(np.eye(len(weights)) - weights).diagonal()
    if groups:
        labels = np.full(len(weights), -1)
        for label, members in enumerate(groups):
            labels[list(members)] = label
        measures["bridge_strength"] = sizes.sum(axis=1, where=(labels >= 0) & (labels != labels[:, None]))
    return measures


def communities(weights: Floats) -> _Whole:
    """Louvain's method on |w|. The communities are numbered from 0, in the order of their first variables."""
    import networkx as nx

    graph, (rows, columns) = nx.empty_graph(len(weights)), np.nonzero(np.triu(weights))
    totals = np.cumsum(np.abs(weights[rows, columns]))
    sizes = np.diff(np.rint(totals / totals[-1:] * _TOTAL_WEIGHT), prepend=0)
    graph.add_weighted_edges_from(zip(rows.tolist(), columns.tolist(), sizes.tolist(), strict=True))
    labels = np.empty(len(weights), dtype=np.int64)
    for label, members in enumerate(sorted(nx.community.louvain_communities(graph, seed=0), key=min)):
        labels[list(members)] = label
    return labels


def _path_measures(sizes: Floats) -> tuple[Floats, Floats]:
    """An edge has the length 1 / |w|.

    Closeness is 1 / Σ distances to the variables within reach, or 0 without any. Betweenness is the number of
    unordered pairs whose shortest path leads through the variable. Equally short paths share their pair.
    """
    count, (rows, columns) = len(sizes), np.nonzero(sizes)
    starts, lengths = np.searchsorted(rows, np.arange(count + 1)), 1 / sizes[rows, columns]
    neighbours = columns.astype(np.int32)
    graph = csr_array((lengths, neighbours, starts.astype(np.int32)), shape=sizes.shape)
    totals, crossings = np.empty(count), np.zeros(count)
    for first in range(0, count, _SOURCES_AT_ONCE):
        sources = np.arange(first, min(first + _SOURCES_AT_ONCE, count))
        distances = dijkstra(graph, indices=sources)
        totals[sources] = distances.sum(axis=1, where=np.isfinite(distances))
        _add_crossings(starts, neighbours, lengths, distances, np.argsort(distances, axis=1), crossings)
    return np.divide(1, totals, out=np.zeros(count), where=totals > 0), crossings / 2


@kernel
def _add_crossings(
    starts: _Whole, neighbours: NDArray[np.int32], lengths: Floats, distances: Floats, orders: _Whole, crossings: Floats
) -> None:
    """Brandes's sums from each source: σ_v = Σ σ_u out, then δ_u += σ_u (1 + δ_v) / σ_v back, for u just before v."""
    for source in range(len(distances)):
        distance, order = distances[source], orders[source]
        paths, beyond = np.zeros(len(order)), np.zeros(len(order))
        paths[order[0]], reached = 1.0, 1
        while reached < len(order) and math.isfinite(distance[order[reached]]):
            v = order[reached]
            for edge in range(starts[v], starts[v + 1]):
                if _leads(distance[neighbours[edge]], lengths[edge], distance[v]):
                    paths[v] += paths[neighbours[edge]]
            reached += 1
        for place in range(reached - 1, 0, -1):
            v = order[place]
            crossings[v] += beyond[v]
            for edge in range(starts[v], starts[v + 1]):
                u = neighbours[edge]
                if paths[v] > 0 and _leads(distance[u], lengths[edge], distance[v]):
                    beyond[u] += paths[u] / paths[v] * (1 + beyond[v])


@inlined
def _leads(before: float, length: float, after: float) -> bool:
    return before < after and before + length <= after * _TIE
