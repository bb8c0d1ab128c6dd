"""What the library raises."""

from collections.abc import Iterable
from typing import Literal, get_args

NoSolutionCode = Literal["infeasible", "unbounded", "no_start_found"]
NO_SOLUTION_CODES = get_args(NoSolutionCode)


class InvalidProblem(ValueError):
    """The request cannot be solved as written. `errors` holds a `field` and a `detail` for each fault."""

    def __init__(self, field: str, detail: str, *others: tuple[str, str]) -> None:
        super().__init__(field, detail, *others)
        self.errors = [{"field": where, "detail": what} for where, what in [(field, detail), *others]]

    def __str__(self) -> str:
        return " ".join(f"{e['field']}: {e['detail']}" if e["field"] else e["detail"] for e in self.errors)


class NoSolution(Exception):
    """The problem has no solution (`infeasible`, `unbounded`), or may have none (`no_start_found`)."""

    def __init__(self, code: NoSolutionCode, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


def quoted(value: object, limit: int = 60) -> str:
    """A user's value, short enough for a message and free of control characters."""
    text = repr(value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def listed(items: Iterable[str], limit: int = 5, separator: str = ", ") -> str:
    """The first few items, and a count of the rest."""
    items = list(items)
    return separator.join(items[:limit]) + (f" and {len(items) - limit} more" if len(items) > limit else "")
