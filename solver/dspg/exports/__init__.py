"""A result as files, produced piece by piece so that a large one is never held whole as text."""

from collections.abc import Iterator

from dspg.errors import listed, quoted
from dspg.exports import graphs, matrices
from dspg.exports.names import task_file_names
from dspg.results.result import Result
from dspg.results.views import MATRICES, task_index

__all__ = ["FILES", "export", "holds_all_tasks", "task_file_names"]

_CSV = "text/csv; charset=utf-8"
_MATRIX_TYPES = {"npy": "application/octet-stream", "csv": _CSV, "mtx": "text/plain; charset=utf-8"}

FILES: dict[str, str] = {
    **{f"{matrix}.{suffix}": media_type for matrix in MATRICES for suffix, media_type in _MATRIX_TYPES.items()},
    "edges.csv": _CSV,
    "graph.graphml": "application/graphml+xml",
}
"""Each file's media type, by its name."""


def holds_all_tasks(name: str) -> bool:
    return name.endswith(".npy") or name == "edges.csv"


def export(result: Result, name: str, task: str | int | None = None) -> Iterator[bytes]:
    """The bytes of one of `FILES`. `task` is a name or an index. A bad argument raises ValueError at once."""
    if name not in FILES:
        raise ValueError(f"There is no file {quoted(name)}. Choose from {listed(FILES, len(FILES))}.")
    index = task_index(result, task, required=not holds_all_tasks(name))
    if name == "edges.csv":
        return graphs.edge_list(result, index)
    if name == "graph.graphml":
        return graphs.graphml(result, index)
    field, suffix = name.split(".")
    matrix = getattr(result, field) if index is None else getattr(result, field)[index]
    if suffix == "npy":
        return matrices.as_npy(matrix)
    if suffix == "csv":
        return matrices.as_csv(matrix, result.variables)
    return matrices.as_matrix_market(matrix, result.variables, sparse=field != "covariance")
