"""The last step of every reader: missing-value codes, infinities, totals, and the forms a square matrix takes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dspg.errors import quoted
from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import rough_value
from dspg.tables.table import Table

_COMMON_CODES = (-99, -999, -9999, -99999)


def finish_table(table: Table, options: ReadOptions, place: Callable[[int], str]) -> Table:
    """The table takes ownership of its values, which are changed in place."""
    values = table.values
    if len(values) == 0 or (values.size == 0 and not table.labels):
        raise UnreadableTable("The file holds no rows of data.")
    for code in map(rough_value, options.missing_values):
        if code is not None:
            values[values == code] = np.nan
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise UnreadableTable(
            f"{place(row)}, column {_title(table, column)}: the value is infinite; "
            "correct it, or name it in the option `missing_values`."
        )
    if values.shape[0] == values.shape[1] > 1:
        table = _as_matrix(table)
    elif options.skip_footer is None and _ends_in_totals(values):
        raise UnreadableTable(
            f"{place(len(values) - 1)} is the sum of the rows above it; set the option `skip_footer` to 1 to drop it, "
            "or to 0 to keep it."
        )
    return replace(table, warnings=table.warnings + _suspected_codes(table))


def _title(table: Table, column: int) -> str:
    return quoted(table.variables[column]) if table.variables else str(column + 1)


def _as_matrix(table: Table) -> Table:
    """Put the rows in the columns' order where both carry the same names, and mirror a lone triangle."""
    values, names, labels, warnings = table.values, table.variables, table.labels, table.warnings
    row_names = next(iter(labels.values()), [])
    if names and row_names != names and sorted(row_names) == sorted(names):
        position = {name: row for row, name in enumerate(row_names)}
        order = [position[name] for name in names]
        values, labels = values[order], {title: [cells[row] for row in order] for title, cells in labels.items()}
    absent = np.isnan(values)
    # Two observations of two variables, with one value missing, form a triangle by chance.
    telling = len(values) > 2 or (names is not None and set(row_names) == set(names))
    if telling and absent.any() and (np.diag(values) > 0).all():
        upper = np.triu(np.ones_like(absent), 1)
        if np.array_equal(absent, upper) or np.array_equal(absent, upper.T):
            values = np.where(absent, values.T, values)
            detail = "Only one triangle of a square matrix is filled in; it was mirrored."
            warnings = [*warnings, Notice(code="triangle_mirrored", detail=detail)]
    if names is None and len(set(row_names) - {""}) == len(values) and np.allclose(values, values.T, atol=0):
        names = row_names
    return Table(values, names, labels, warnings)


def _ends_in_totals(values: np.ndarray) -> bool:
    if len(values) < 5 or values.shape[1] < 2 or (np.count_nonzero(values[:5], axis=0) < 3).all():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        last, first_total = values[-1], np.nansum(values[:-1, 0])
        if not np.isclose(last[0], first_total, rtol=1e-9, atol=0):  # settles nearly every table at once
            return False
        return bool(np.allclose(last, np.nansum(values[:-1], axis=0), rtol=1e-9, atol=0))


def _suspected_codes(table: Table) -> list[Notice]:
    """A -999 far below the rest of its column is most likely a missing value."""
    lowest = np.fmin.reduce(table.values)
    for column in np.flatnonzero(np.isin(lowest, _COMMON_CODES)).tolist():
        values, code = table.values[:, column], int(lowest[column])
        if not ((values > code) & (values < code / 10)).any():
            detail = (
                f"Column {_title(table, column)} holds {code}, which was read as a number. "
                "If it marks missing values, name it in the option `missing_values`."
            )
            return [Notice(code="suspected_missing_code", detail=detail)]
    return []
