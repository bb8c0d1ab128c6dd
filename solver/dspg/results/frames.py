"""A result's matrices and edges as labelled pandas DataFrames."""

from typing import Any

import numpy as np

from dspg.errors import listed, quoted
from dspg.results.views import MATRICES, Estimate, edge_arrays, task_index

_FRAMES = (*MATRICES, "sample_covariance", "edges", "history", "selection")


def frame(result: Estimate, name: str = "precision", task: str | int | None = None) -> Any:
    """One of `_FRAMES`. With tasks and no `task`, a matrix's rows are indexed by task and variable."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("Labelled frames need pandas: pip install pandas") from None
    if name not in _FRAMES:
        raise ValueError(f"There is no frame {quoted(name)}. Choose from {listed(_FRAMES, len(_FRAMES))}.")
    index = task_index(result, task, required=False)
    names = pd.Index(result.variables or range(result.precision.shape[-1]))
    if name == "history":
        return pd.DataFrame([entry.model_dump() for entry in result.history])
    if name == "selection":
        if result.selection is None:
            raise ValueError("This result has no selection. Put `select` in the request.")
        unused = None if result.selection.lambdas else {"lambdas"}
        return pd.DataFrame([point.model_dump(exclude=unused) for point in result.selection.path])
    if name == "edges":
        parts = []
        for each in range(len(result.tasks)) if result.tasks and index is None else [index]:
            edges = edge_arrays(result, each)
            columns = edges._asdict() | {"source": names[edges.source], "target": names[edges.target]}
            if result.tasks and each is not None:
                columns["task"] = result.tasks[each]
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)
    matrix: np.ndarray | None = getattr(result, name)
    if matrix is None:
        raise ValueError(f"This result was fetched without `{name}`. Ask the service to include it.")
    if result.tasks and index is None:
        rows = pd.MultiIndex.from_product([result.tasks, names], names=["task", "variable"])
        return pd.DataFrame(matrix.reshape(-1, len(names)), index=rows, columns=names, copy=True)
    return pd.DataFrame(matrix if index is None else matrix[index], index=names, columns=names, copy=True)
