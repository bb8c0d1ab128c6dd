"""The answer, and the reports on the way to it."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from dspg.engine.monitor import Termination
from dspg.fields.arrays import NumberArray
from dspg.notice import Notice
from dspg.numerics.arrays import Floats
from dspg.results import frames
from dspg.results.views import edge_arrays

Method = Literal["ebic", "cv", "stars"]


class HistoryEntry(BaseModel):
    """One iteration. `primal_objective` and `gap` are null where they were not evaluated."""

    iteration: int
    dual_objective: float
    primal_objective: float | None
    gap: float | None
    seconds: float
    estimated_gap: float | None = Field(default=None, description="`gap`, or else a guess at it that proves nothing.")


class Dual(BaseModel):
    """The dual point behind `dual_objective`. Its matrices are shaped like `precision`."""

    regularizers: list[NumberArray] = Field(
        description="For each regularizer its matrix S; for `group`, `linear` and `fused`, its multipliers z, flat."
    )
    zeros: NumberArray | None = Field(default=None, description="The matrix that the known zeros add to C.")
    linear: NumberArray | None = Field(default=None, description="y: a multiplier for each linear constraint.")


class Edge(BaseModel):
    """A non-zero entry above the diagonal. Variables and tasks go by name, or by index if they have none."""

    source: str | int
    target: str | int
    precision: float
    partial_correlation: float
    task: str | int | None = None


class _WithLambda(BaseModel):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    lambda_: float = Field(alias="lambda")


class PathPoint(_WithLambda):
    """One λ of the grid. Only one that is `optimal` and has a score can be chosen."""

    score: float | None = Field(
        default=None, description="EBIC (lower is better), held-out log-likelihood (higher), or instability."
    )
    standard_error: float | None = Field(default=None, description="Of the score, over the folds of `cv`.")
    edges: int | None = Field(description="In the fit on all rows, summed over tasks.")
    gap: float | None = Field(description="The widest among its fits: on all rows, and on each fold or subsample.")
    termination: str = Field(description="`optimal` if all its fits are; else how the worst ended, or its error code.")
    detail: str | None = Field(default=None, description="What went wrong, if anything.")


class Selection(_WithLambda):
    """The chosen λ, and the path that it was chosen from."""

    method: Method
    regularizer: int
    path: list[PathPoint] = Field(repr=False, description="From the largest λ down.")


class Result(BaseModel):
    """An estimate, with the bounds that say how good it is."""

    termination: Termination = Field(description="`optimal` only if `gap` and `constraint_violation` are within `tol`.")
    precision: NumberArray = Field(description="n×n, or K×n×n with tasks. Symmetric and positive definite.")
    primal_objective: float = Field(description="The objective at `precision`.")
    dual_objective: float = Field(description="A lower bound on the optimum.")
    gap: float = Field(description="|P − D| / max(1, (|P| + |D|) / 2).")
    constraint_violation: float = Field(description="‖A(X) − b‖ / (1 + ‖b‖).")
    iterations: int
    seconds: float
    variables: list[str] | None = Field(description="The variables' names, if they have any.")
    tasks: list[str] | None = Field(description="The tasks' names; a task without one goes by its index.")
    edge_count: int | list[int]
    warnings: list[Notice]
    selection: Selection | None = Field(default=None, description="Null unless the request has `select`.")
    history: list[HistoryEntry] = Field(repr=False)
    dual: Dual | None = Field(default=None, repr=False)

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of `precision`."""
        scale = self._deviation_products()
        inverse = np.linalg.inv(self.precision / scale) / scale
        return (inverse + np.swapaxes(inverse, -1, -2)) / 2

    @cached_property
    def partial_correlation(self) -> Floats:
        """−X_ij / √(X_ii X_jj), with ones on the diagonal."""
        matrix = 0.0 - self.precision / self._deviation_products()  # 0 − 0 is +0, where −0 would print as "-0.0"
        np.einsum("...ii->...i", matrix)[...] = 1.0
        return matrix

    @cached_property
    def edges(self) -> list[Edge]:
        """The graph, by task, strongest partial correlation first."""
        names: Any = self.variables or range(self.precision.shape[-1])
        return [
            Edge(source=names[i], target=names[j], precision=value, partial_correlation=partial, task=name)
            for task, name in (enumerate(self.tasks) if self.tasks else [(None, None)])
            for i, j, value, partial in zip(*edge_arrays(self, task), strict=True)
        ]

    def frame(self, name: str = "precision", task: str | int | None = None) -> Any:
        """A matrix, the edges, the history or the selection's path as a labelled pandas DataFrame."""
        return frames.frame(self, name, task)

    def _deviation_products(self) -> Floats:
        roots = np.sqrt(np.einsum("...ii->...i", self.precision))
        return roots[..., :, None] * roots[..., None, :]
