"""Which columns are variables, and which are labels to set aside."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dspg.errors import listed, quoted
from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable, some
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import ANY_NUMBER, DATE_OR_TIME, DECORATED_NUMBER, MISSING, is_number
from dspg.tables.table import Table
from dspg.tables.values.identifiers import counts_rows, is_identifier
from dspg.tables.values.matrices import finish_table
from dspg.tables.values.numbers import decimal_mark, matches, to_numbers

Place = Callable[[int], str]
# What pandas and R call a row-name column once they have read it back.
_ROW_NAMES = re.compile(r"Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|(?i:row[._ ]?names?)")


@dataclass(frozen=True)
class Column:
    name: str | None
    """None where the table has no header, empty where the header leaves it out."""
    position: int
    cells: pa.Array
    """Text to be interpreted, numbers, or labels of any other type."""
    names_rows: bool = False

    @property
    def title(self) -> str:
        return self.name or f"column_{self.position + 1}"

    @property
    def is_text(self) -> bool:
        return pa.types.is_string(self.cells.type)

    def at(self, place: str) -> str:
        return f"{place}, column {quoted(self.name) if self.name else self.position + 1}"


def build_table(
    columns: list[Column], options: ReadOptions, place: Place, notices: list[Notice], semicolons: bool = False
) -> Table:
    """`place` words the position of a data row for a message."""
    columns = _mark_row_names([c for c in columns if c.name or not _is_blank(c)], options)
    _check_names(columns, options)
    missing = pa.array([*MISSING, *options.missing_values], pa.string())
    candidates = [column for column in columns if not column.names_rows and column.title not in options.labels]
    texts = [column for column in candidates if column.is_text]
    mark = {"point": ".", "comma": ","}.get(options.decimal or "") or decimal_mark(
        [column.cells for column in texts], lambda index, row: texts[index].at(place(row)), semicolons
    )
    variables = {}
    for column in candidates:
        if column.is_text:
            column = replace(column, cells=_without(column.cells, missing))
        if (values := _values(column, mark, place, options)) is not None:
            variables[column.title] = values
    aside = [column for column in columns if column.title not in variables]
    if not variables and (options.header is None or not aside):
        raise UnreadableTable(
            f"No column holds numbers (found {some([column.title for column in columns]) or 'none'}); if the cells "
            "were split wrongly, set the option `delimiter`. For a table of names alone, set `header` to true or false."
        )

    if aside:
        detail = f"Set aside as labels, not variables: {listed(map(_described, aside), 20)}."
        notices.append(Notice(code="columns_set_aside", detail=detail))
    if counters := [
        title for title, values in variables.items() if counts_rows(values) and title not in options.numeric
    ]:
        detail = (
            f"Kept as a variable, though it only counts the rows: {some(counters)}. The option `labels` sets it aside."
        )
        notices.append(Notice(code="counting_column", detail=detail))
    matrix = np.stack(list(variables.values()), axis=1) if variables else np.empty((len(columns[0].cells), 0))
    names = list(variables) if columns[0].name is not None else None
    labels = {column.title: _labels(column.cells) for column in aside}
    return finish_table(Table(matrix, names, labels, notices), options, place)


def _described(column: Column) -> str:
    return quoted(column.title) + " (row names)" * column.names_rows


def _is_blank(column: Column) -> bool:
    return column.is_text and not pc.any(pc.not_equal(column.cells, "")).as_py()


def _without(cells: pa.Array, missing: pa.Array) -> pa.Array:
    absent = pc.is_in(cells, missing)
    return pc.if_else(absent, None, cells) if pc.any(absent).as_py() else cells


def _mark_row_names(columns: list[Column], options: ReadOptions) -> list[Column]:
    marked, leading = [], options.row_names is not False
    for index, column in enumerate(columns):
        leading = leading and (column.name == "" or bool(_ROW_NAMES.fullmatch(column.name or "")))
        names_rows = column.names_rows or leading or (index == 0 and bool(options.row_names))
        if column.name == "" and index > 0 and not names_rows:
            raise UnreadableTable(
                f"Column {column.position + 1} has cells but no name in the header; name it or remove it. "
                "If a title was taken for the header, set the option `skip_rows`."
            )
        marked.append(replace(column, names_rows=names_rows and column.title not in options.numeric))
    return marked


def _check_names(columns: list[Column], options: ReadOptions) -> None:
    titles = Counter(column.title for column in columns)
    if repeated := [title for title, count in titles.items() if count > 1]:
        raise UnreadableTable(
            f"The header names {some(repeated)} more than once; give each column its own name, "
            "or set the option `skip_rows` if that row is not the header."
        )
    for option, names in (("labels", options.labels), ("numeric", options.numeric)):
        if unknown := [name for name in names if name not in titles]:
            raise UnreadableTable(
                f"The option `{option}` names {some(unknown)}, but the columns are {some(list(titles))}."
            )


def _values(column: Column, mark: str, place: Place, options: ReadOptions) -> np.ndarray | None:
    """The column's numbers, or None if it holds labels."""
    cells, kind = column.cells, column.cells.type
    forced = column.title in options.numeric
    if column.is_text:
        values = to_numbers(cells, mark)
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    elif forced:
        raise UnreadableTable(f"The option `numeric` names {quoted(column.title)}, which holds {kind}, not numbers.")
    else:
        return None
    if not forced and (np.isnan(values).all() or is_identifier(column.title, values)) and not _measures(column, values):
        return None
    if column.is_text and (bad := ~np.isfinite(values) & cells.is_valid().to_numpy(zero_copy_only=False)).any():
        if not forced and _is_mostly_words(column, values):
            return None
        row = int(bad.argmax())
        raise UnreadableTable(f"{column.at(place(row))}: {_complaint(cells[row].as_py(), mark)}.")
    return values


def _measures(column: Column, values: np.ndarray) -> bool:
    """Whether a column with no readable number is still one of measurements, such as '12 kg' or '<0.5'."""
    if not column.is_text or not np.isnan(values).all() or is_identifier(column.title, values):
        return False
    cells = column.cells.drop_null()
    nearly = matches(cells, DECORATED_NUMBER) & ~matches(cells, DATE_OR_TIME)
    return bool(2 * nearly.sum() > len(cells) or matches(cells, ANY_NUMBER).any())


def _is_mostly_words(column: Column, values: np.ndarray) -> bool:
    """Names in the first column, a few of which happen to read as numbers, like the gene 7105 or the ticker INF."""
    cells = column.cells.drop_null()
    few_numbers = 10 * np.count_nonzero(~np.isnan(values)) <= len(cells)
    distinct = len(pc.unique(cells)) == len(cells)
    return bool(column.position == 0 and few_numbers and distinct and matches(cells, DECORATED_NUMBER).mean() <= 0.1)


def _complaint(cell: str, mark: str) -> str:
    if not is_number(cell):
        return (
            f"{quoted(cell)} is not a number. Correct it, or name it in the option `missing_values`; "
            "if the column is not a variable, name the column in the option `labels`"
        )
    if not np.isinf(to_numbers(pa.array([cell], pa.string()), mark)[0]):
        return (
            f"{quoted(cell)} is not written like the other numbers, whose decimal mark is {quoted(mark)}; "
            "use one decimal mark throughout, and one currency or percent sign in a column"
        )
    return f"{quoted(cell)} is infinite; correct it, or name it in the option `missing_values`"


def _labels(cells: pa.Array) -> list[str]:
    """Each distinct label is one Python string, however many rows carry it."""
    encoded = cells if pa.types.is_dictionary(cells.type) else pc.dictionary_encode(cells)
    words = ["" if label is None else str(label) for label in encoded.dictionary.to_pylist()]
    indices = encoded.indices.cast(pa.int64()).fill_null(len(words)).to_numpy()
    return np.array([*words, ""], dtype=object)[indices].tolist()
