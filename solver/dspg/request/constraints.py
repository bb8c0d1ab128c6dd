"""Equality constraints. With tasks, each holds in every task."""

from typing import Annotated, Literal, Self

from pydantic import Field

from dspg.errors import InvalidProblem
from dspg.fields.base import Number, RequestModel
from dspg.fields.entries import Pairs, Terms
from dspg.fields.variables import Variables


class Zeros(RequestModel):
    """X_ij = X_ji = 0 for each pair. Repeats and either order are fine."""

    type: Literal["zeros"]
    pairs: Pairs

    def resolved(self, variables: Variables) -> Self:
        pairs = variables.resolve(self.pairs, "pairs")
        if (diagonal := variables.on_diagonal(pairs)).any():
            raise InvalidProblem(
                "pairs",
                f"Variable {variables.describe(int(diagonal.argmax()))} is paired with itself, but the diagonal of a "
                "positive definite matrix cannot be zero. Remove that pair.",
            )
        return self.model_copy(update={"pairs": pairs})


class LinearConstraint(RequestModel):
    """Σ c X_ij = rhs, over the terms [i, j, c]. Redundant constraints are fine."""

    type: Literal["linear"]
    terms: Terms
    rhs: Number

    def resolved(self, variables: Variables) -> Self:
        if len(self.terms) == 0:
            raise InvalidProblem("terms", "The list is empty. Give at least one [i, j, coefficient].")
        return self.model_copy(update={"terms": variables.resolve(self.terms, "terms")})


Constraint = Annotated[Zeros | LinearConstraint, Field(discriminator="type")]
