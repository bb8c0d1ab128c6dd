"""The request to choose one regularizer's λ."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from dspg.errors import InvalidProblem
from dspg.fields.base import LARGEST, Flag, RequestModel
from dspg.regularizers import Regularizer
from dspg.results.result import Method

_MOST = 1000
# The effects of a regularizer that each method can see.
_JUDGES = {"ebic": ("zeros", "ties"), "cv": ("zeros", "ties", "shrinks"), "stars": ("zeros",)}
_Strength = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]


class Select(RequestModel):
    """Choose one regularizer's λ. Each method reads only its own fields."""

    method: Method = Field(description="The extended BIC, cross-validation, or stability (StARS).")
    regularizer: int = Field(default=0, strict=True, ge=0, description="Its index in `regularizers`.")
    lambdas: list[_Strength] | None = Field(default=None, min_length=1, max_length=_MOST, description="The grid.")
    count: int | None = Field(
        default=None, strict=True, ge=1, le=_MOST, description="The size of a log grid: 100 for `ebic`, else 20."
    )
    min_ratio: float = Field(default=0.01, strict=True, ge=1e-12, lt=1, description="Its bottom, over its top.")
    gamma: float = Field(default=0.5, strict=True, ge=0, le=1e6, description="`ebic`: 0 gives the plain BIC.")
    folds: int = Field(default=5, strict=True, ge=2, le=_MOST, description="`cv`: how many.")
    shuffle: Flag = Field(default=True, description="`cv`: false makes each fold a run of consecutive rows.")
    subsamples: int = Field(default=20, strict=True, ge=2, le=_MOST, description="`stars`: how many.")
    threshold: float = Field(default=0.1, strict=True, gt=0, lt=1, description="`stars`: the instability to allow.")
    seed: int = Field(default=0, strict=True, ge=0, lt=2**32, description="Decides the folds or the subsamples.")

    @property
    def grid_size(self) -> int:
        return len(self.lambdas) if self.lambdas else self.count or (100 if self.method == "ebic" else 20)

    @property
    def resamples(self) -> int:
        return {"ebic": 0, "cv": self.folds, "stars": self.subsamples}[self.method]

    def training_size(self, rows: int) -> int:
        """The fewest rows that a fit will see. StARS takes 10√N of them, and at most 80%."""
        if self.method == "cv":
            return rows - math.ceil(rows / self.folds)
        return int(10 * math.sqrt(rows)) if rows > 144 else int(0.8 * rows)

    def check_regularizer(self, regularizers: list[Regularizer]) -> None:
        """Raises InvalidProblem if the method cannot choose this λ."""
        if self.regularizer >= len(regularizers):
            remedy = "Give its index, counted from 0." if regularizers else 'Add one, such as {"type": "l1"}.'
            raise InvalidProblem("select.regularizer", f"There is no regularizers[{self.regularizer}]. {remedy}")
        chosen = regularizers[self.regularizer]
        if chosen.effect not in _JUDGES[self.method]:
            remedy = '"ebic" or "cv"' if chosen.effect == "ties" else '"cv"'
            detail = f"`{self.method}` judges a fit by its edges, and this `{chosen.type}` does not pick edges."
            raise InvalidProblem("select.method", f"{detail} Use {remedy}.")
        if chosen.needs_grid and not self.lambdas:
            raise InvalidProblem("select.lambdas", f"A `{chosen.type}` regularizer has no natural top λ. Give a grid.")

    def check_covariance(self, observations: int | None, field: str) -> None:
        """Raises InvalidProblem if the method cannot work without the rows. `field` is where their count goes."""
        if self.resamples:
            detail = f'`{self.method}` resamples rows, which a covariance lacks. Send `samples`, or use "ebic".'
            raise InvalidProblem("select.method", detail)
        if not observations:
            raise InvalidProblem(field, "EBIC needs the number of observations behind the covariance. Give it.")

    @field_validator("lambdas", mode="before")
    @classmethod
    def _as_list(cls, strengths: Any) -> Any:
        return np.asarray(strengths).tolist() if hasattr(strengths, "__array__") else strengths

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if self.lambdas is not None:
            if self.count is not None:
                raise InvalidProblem("count", "It makes a grid, but `lambdas` gives one. Leave one of them out.")
            self.lambdas = sorted(set(self.lambdas), reverse=True)
        return self
