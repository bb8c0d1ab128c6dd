"""The last step of every reader: missing-value codes, infinities, totals, and the table's orientation and shape."""

from dataclasses import replace

import numpy as np

from dspg.errors import listed, quoted
from dspg.tables.errors import Place, UnreadableTable
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import rough_value
from dspg.tables.table import Table
from dspg.tables.values.matrices import as_matrix, with_unit_diagonal
from dspg.tables.values.missing_codes import suspected_codes
from dspg.tables.values.orientation import transposed, with_doubt_of_orientation


def finish_table(table: Table, options: ReadOptions, place: Place, known_as: str | None = None) -> Table:
    """The table takes ownership of its values, which are changed in place.

    `options.columns` are here the finished table's variables. `known_as` names a kind of file with variables in rows.
    """
    values = table.values
    if len(values) == 0 or (values.size == 0 and not table.labels):
        raise UnreadableTable("The file holds no rows of data.")
    for code in map(rough_value, options.missing_values):
        if code is not None:
            values[values == code] = np.nan
    _check_finite(table, place)
    if options.diagonal is False:
        table = with_unit_diagonal(table)
    elif values.shape[0] == values.shape[1] > 1:
        table = as_matrix(table, options.diagonal)
    elif options.skip_footer is None and _ends_in_totals(values):
        raise UnreadableTable(
            f"{place(len(values) - 1)} is the sum of the rows above it; set the option `skip_footer` to 1 to drop it, "
            "or to 0 to keep it."
        )
    is_matrix = table.is_symmetric
    if options.transpose and not is_matrix:
        table = transposed(table)
    elif options.transpose is None:
        table = with_doubt_of_orientation(table, known_as)
    table = table.chosen(options.columns, square=is_matrix)
    return table if is_matrix else replace(table, warnings=table.warnings + suspected_codes(table))


def _check_finite(table: Table, place: Place) -> None:
    if (infinite := np.isinf(table.values)).any():
        columns = np.flatnonzero(infinite.any(axis=0)).tolist()
        titles = (quoted(table.variables[j]) if table.variables else j + 1 for j in columns)
        places = (f"{place(int(infinite[:, j].argmax()))}, column {t}" for j, t in zip(columns, titles, strict=True))
        raise UnreadableTable(
            f"{listed(places, 20, '; ')}: the value is infinite; correct it, or name it in the option `missing_values`."
        )


def _ends_in_totals(values: np.ndarray) -> bool:
    if len(values) < 5 or values.shape[1] < 2 or (np.count_nonzero(values[:5], axis=0) < 3).all():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        last, first_total = values[-1], np.nansum(values[:-1, 0])
        if not np.isclose(last[0], first_total, rtol=1e-9, atol=0):  # settles nearly every table at once
            return False
        return bool(np.allclose(last, np.nansum(values[:-1], axis=0), rtol=1e-9, atol=0))
