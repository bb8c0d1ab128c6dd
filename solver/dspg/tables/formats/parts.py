"""Which table to read of a file that holds several."""

from collections.abc import Sequence

from dspg.errors import quoted
from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable, some


def choose_part(
    names: Sequence[str], best_first: Sequence[str], wanted: str | None, kind: str
) -> tuple[str, list[Notice]]:
    """The part with the name that is `wanted`, or else the best of those that hold a table."""
    if wanted is not None:
        if wanted not in names:
            raise UnreadableTable(
                f"The option `sheet` names no {kind}: {quoted(wanted)} is not among {some(names, 20)}."
            )
        return wanted, []
    chosen, *others = best_first
    detail = f"Read the {kind} {quoted(chosen)}. For {some(others)}, set the option `sheet`."
    return chosen, [Notice(code="sheet_chosen", detail=detail)] if others else []
