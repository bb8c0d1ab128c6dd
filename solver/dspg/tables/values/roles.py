"""What is to become of each column, as far as its name, the exporter and the options say."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import pyarrow as pa

from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable, some
from dspg.tables.exporters import GENES, Exporter, bookkeeping, recognise
from dspg.tables.naming import ColumnFinder, distinct_names
from dspg.tables.options import ReadOptions
from dspg.tables.values.columns import Column
from dspg.tables.values.numbers import matches

# What pandas and R call a row-name column once they have read it back.
_ROW_NAMES = re.compile(r"Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|(?i:row[._ ]?names?)")
_ROWS_JUDGED = 1000


@dataclass(frozen=True)
class Roles:
    """Sets hold positions in the file."""

    columns: list[Column]
    """Those to read, in order, each with a name of its own."""
    labels: set[int]
    numeric: set[int]
    wanted: set[int]
    """Asked for one by one, so they are variables if they hold numbers."""
    records: set[int]
    """The exporters' bookkeeping."""
    exporters: list[Exporter]
    picks_rows: bool
    """Whether the option `columns` names the rows of a table that is to be transposed."""
    notices: list[Notice]


def assign_roles(columns: list[Column], options: ReadOptions, titles: list[str]) -> Roles:
    """`titles` are the lines above the header."""
    names = [column.name or "" for column in columns]
    exporters, records = _exporters(columns, titles, options)
    distinct, notices = distinct_names([column.title for column in columns])
    columns = [c if c.title == name else replace(c, name=name) for c, name in zip(columns, distinct, strict=True)]
    original = {column.position: name for column, name in zip(columns, names, strict=True)}
    finder = ColumnFinder({column.position: column.title for column in columns})
    labels, numeric = (finder.for_option(option, getattr(options, option)) for option in ("labels", "numeric"))
    columns = _mark_row_names(columns, options, set(numeric), any(each.variables_in_rows for each in exporters))
    try:
        chosen, picks_rows = finder.for_option("columns", options.columns), False
    except UnreadableTable:
        if not options.transpose:
            raise
        chosen, picks_rows = [], True
    wanted = {found[0] for entry in options.columns if chosen and len(found := finder.find(entry)) == 1}
    if chosen:
        at = {column.position: column for column in columns}
        row_names = [column.position for column in columns if column.names_rows]
        columns = [at[position] for position in dict.fromkeys([*row_names, *chosen, *labels, *numeric])]
    kept = {column.title for column in columns}
    if not exporters:
        _check_repeats([original[c.position] for c in columns if c.position not in labels])
    notices = notices if kept - set(names) else []
    return Roles(columns, set(labels), set(numeric), wanted, records - wanted, exporters, picks_rows, notices)


def _exporters(columns: list[Column], titles: list[str], options: ReadOptions) -> tuple[list[Exporter], set[int]]:
    """Old Qualtrics files call their first columns V1, V2 and so on, and say what they are in the row below."""
    exporters, records = list[Exporter](), set[int]()
    for names in ([column.name or "" for column in columns], [column.description for column in columns]):
        known = [each for each in recognise([*names, *titles]) if not each.names_its_rows or _is_distinct(columns[0])]
        known += [GENES] * bool(options.transpose)
        for exporter in known if any(names) else ():
            exporters.append(exporter)
            records |= {columns[index].position for index in bookkeeping(exporter, names)}
    return exporters, records


def _mark_row_names(columns: list[Column], options: ReadOptions, numeric: set[int], in_rows: bool) -> list[Column]:
    marked, leading = [], options.row_names is not False
    for index, column in enumerate(columns):
        names_features = index == 0 and leading and (in_rows or options.transpose) and _could_name_features(column)
        leading = leading and (column.name == "" or bool(_ROW_NAMES.fullmatch(column.name or "")))
        names_rows = column.names_rows or leading or names_features or (index == 0 and options.row_names)
        marked.append(replace(column, names_rows=bool(names_rows) and column.position not in numeric))
    return marked


def _could_name_features(column: Column) -> bool:
    """Mostly words; or whole numbers, such as Entrez ids, under a name that says so."""
    if not (column.is_text or column.is_numeric) or not _is_distinct(column):
        return False
    cells = column.cells.slice(0, _ROWS_JUDGED).cast(pa.string())
    if matches(cells, r".*\pL.*\pL.*").mean() > 0.5:
        return True
    return any(each.names_its_rows for each in recognise([column.title])) and not matches(cells, r"-?\d*[.,]\d+").any()


def _is_distinct(column: Column) -> bool:
    cells = column.cells.slice(0, _ROWS_JUDGED).to_pylist()
    return 2 * len(set(cells)) > len(cells)


def _check_repeats(names: list[str]) -> None:
    """Outside a known export, a repeated name is more often the sign of a row that is not the header."""
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise UnreadableTable(
            f"The header names {some(repeated)} more than once; give each column its own name, choose among them by "
            "index in the option `columns`, or set the option `skip_rows` if that row is not the header."
        )
