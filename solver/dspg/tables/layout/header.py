"""What stands above the data: titles, a header of one row or several, units and codes."""

import re
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable, some
from dspg.tables.exporters import recognise
from dspg.tables.layout.grid import Grid
from dspg.tables.layout.numeric_names import numbers_are_names
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import MISSING, is_date, is_number, is_period, rough_value

_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 20_000
_MOST_HEADER_ROWS = 4
_CODES = re.compile(r"(?i)(transform(ation)?s?|t_?codes?):?")
_UNIT = re.compile(
    r"(?s)[(\[<].*[)\]>]|.*[%°µ²³$€].*|[-=:_ ]+|[a-zA-Z]{1,4}/[a-zA-Z]{1,4}[0-9]?"
    r"|[kcmnu]?(m|g|s|l|L|V|A|W|Pa|Hz|mol)|h|min|years?|days?|units?|points|count|USD|EUR|ppm|deg[CF]?"
)


@dataclass(frozen=True)
class Top:
    header: list[int]
    """The rows that give the names."""
    first_data_row: int
    names: list[str] | None = None
    """The header's cells, or those of a comment that serves as one."""
    descriptions: list[str] = field(default_factory=list)
    """The row below the names, if it belongs to the header."""
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class _Row:
    """A row, and what it holds in the numeric columns."""

    index: int
    cells: list[str]
    numbers: list[str]
    texts: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def repeats(self) -> bool:
        return len(set(self.filled)) < len(self.filled)

    @property
    def spells_units(self) -> bool:
        return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in self.filled) > len(self.filled)

    @property
    def looks_like_units(self) -> bool:
        return self.repeats or self.spells_units


def find_top(grid: Grid, options: ReadOptions) -> Top:
    count = max(30, min(_SAMPLE_ROWS, _SAMPLE_CELLS // int(grid.reaches.max())))
    rows, numeric = _survey([grid.row(index) for index in range(min(count, len(grid)))], options)
    if options.header_rows:
        return _named(grid, rows[0], rows[: options.header_rows], options.header_rows)
    if not numeric:
        return _top_of_words(grid, rows, options)
    clean = (row for row in rows if not row.texts and 2 * len(row.numbers) > len(numeric))
    plain = next(clean, None) or max(rows, key=lambda row: len(row.numbers) > len(row.texts))
    above = rows[: plain.index + 1]
    narrow = len(plain.filled) <= 2 and grid.reaches[plain.index :].max() <= len(plain.cells)
    candidates = [row for row in above if _could_be_header(row, grid, narrow)]

    if candidates and options.header is not False:
        width = int(grid.lengths[plain.index :].max())
        known = _header_of_an_export(candidates)
        header = known or max(candidates, key=lambda row: _merit(row, grid, width))
        if not (options.header or known) and header.numbers and not _mostly_words(header):
            raise UnreadableTable(
                f"{grid.place(header.index)} mixes numbers with text ({some(header.texts)}), so it may be the header "
                "or data with a bad cell; set the option `header` to true or false."
            )
        first, start = header.index, header.index + 1
        while start < plain.index and (_is_second_header(rows[start]) or _continues(header, rows[start], bool(known))):
            start += 1
        while first > 0 and rows[first - 1] in candidates and grid.numbers[first] == grid.numbers[first - 1] + 1:
            first -= 1
        return _without_codes(grid, rows, _named(grid, header, rows[first:start], start))

    start = next((row.index for row in above if row.numbers or row in candidates), plain.index)
    if options.header is not False and _has_heading(grid, start):
        return Top([], start, grid.heading)
    is_header = options.header
    if is_header is None:
        is_header = numbers_are_names([row.cells for row in rows[start:]], grid.place(start))
    return Top([start], start + 1, rows[start].cells) if is_header else Top([], start)


def _top_of_words(grid: Grid, rows: list[_Row], options: ReadOptions) -> Top:
    if options.header is False:
        return Top([], 0)
    header = next((row for row in rows[:-1] if len(row.filled) > 1), rows[0]) if options.header is None else rows[0]
    return Top([header.index], header.index + 1, header.cells)


def _header_of_an_export(candidates: list[_Row]) -> _Row | None:
    """Old Qualtrics files show what they are only in the row below their names."""
    for above, row in zip([None, *candidates], candidates[:_SAMPLE_ROWS], strict=False):
        if len(row.filled) > 2 and recognise(row.cells):
            return above if above and above.cells[0] == "V1" and above.index == row.index - 1 else row
    return None


def _continues(header: _Row, row: _Row, is_export: bool) -> bool:
    """Whether the row describes an export's columns, or fills the gaps that merged cells left in the header."""
    if is_export and recognise(row.cells):
        return True
    return "" in header.cells[1:] and not row.cells[0] and not row.numbers and row.index == header.index + 1


def _named(grid: Grid, header: _Row, rows: list[_Row], first_data_row: int) -> Top:
    """The names come from one of the header's `rows` if it tells the columns apart, and otherwise from them all."""
    below = next((row.cells for row in rows if row.index == header.index + 1), [])
    plain = Top([header.index], first_data_row, header.cells, below)
    rows = [row for row in rows if len(row.filled) > 1 and (row is header or not row.spells_units)]
    if not 1 < len(rows) <= _MOST_HEADER_ROWS:
        return plain
    gaps = "" in header.cells[1:] or (rows[-1].index > header.index and len(rows[-1].cells) > len(header.cells))
    if not gaps and (not header.repeats or recognise(header.cells)):
        return plain
    names, spread = [], [""] * len(rows)
    for cells in zip_longest(*(row.cells for row in rows), fillvalue=""):
        # A merged cell fills the columns to its right, until a cell above it starts anew.
        changed = next((level for level, cell in enumerate(cells) if cell), 0)
        spread[changed:] = cells[changed:]
        names.append("_".join(dict.fromkeys(filter(None, spread))))
    if len(set(filter(None, names))) < len(list(filter(None, names))) and not gaps:
        return plain
    detail = (
        f"The names were joined from {len(rows)} rows, from {grid.place(rows[0].index).lower()} on, as in "
        f"{some(names[-1:])}. If the header has fewer rows, set the option `header_rows`."
    )
    return Top([row.index for row in rows], first_data_row, names, [], [Notice(code="header_joined", detail=detail)])


def _without_codes(grid: Grid, rows: list[_Row], top: Top) -> Top:
    """Rows that have a word where all others have a date, and then only codes, as in 'Transform:,5,5,2'."""
    first = top.first_data_row
    for start in range(min(len(rows) - 1, first + _MOST_HEADER_ROWS), first, -1):
        codes = rows[first:start]
        if all(_holds_codes(row, rows[start : start + 10]) for row in codes):
            break
    else:
        return top
    if not any(row.numbers for row in codes):  # pandas gives the name of its index a row of its own
        names = (
            [codes[-1].cells[0], *top.names[1:]] if top.names and top.header[1:] and codes[-1].cells[0] else top.names
        )
        return replace(top, first_data_row=start, names=names)
    detail = (
        f"{grid.place(codes[0].index)} holds codes, not an observation. "
        "To keep it, set the option `header_rows` to the number of rows above it."
    )
    return replace(top, first_data_row=start, notices=[*top.notices, Notice(code="codes_skipped", detail=detail)])


def _holds_codes(row: _Row, data: list[_Row]) -> bool:
    values = (rough_value(cell) for cell in row.numbers)
    are_small = all(value is not None and value.is_integer() and 0 <= value < 100 for value in values)
    for j, cell in enumerate(row.cells):
        if cell not in MISSING and not any(map(str.isdigit, cell)):
            below = ["".join(each.cells[j : j + 1]) for each in data]
            is_dated = len(data) > 2 and all(map(is_date if j else is_period, below))
            if (is_dated and are_small) or (_CODES.fullmatch(cell) and cell not in below):
                return True
    return False


def _has_heading(grid: Grid, start: int) -> bool:
    names = grid.heading or []
    return len(names) == len(set(names)) == grid.reaches[start:].max() and all(names)


def _survey(sample: list[list[str]], options: ReadOptions) -> tuple[list[_Row], set[int]]:
    """The rows, and the columns that hold mostly numbers in the rows that have any."""
    missing = MISSING.union(options.missing_values)
    levels = {level.lower() for level in options.levels}
    kinds = [
        {j: bool(is_number(cell)) or cell.lower() in levels for j, cell in enumerate(cells) if cell not in missing}
        for cells in sample
    ]
    balance: dict[int, int] = {}
    for row in kinds:
        if any(row.values()):
            for j, number in row.items():
                balance[j] = balance.get(j, 0) + (1 if number else -1)
    numeric = {j for j, excess in balance.items() if excess >= 0}
    rows = []
    for index, (cells, row) in enumerate(zip(sample, kinds, strict=True)):
        numbers = [cells[j] for j, number in row.items() if number and j in numeric]
        texts = [cells[j] for j, number in row.items() if not number and j in numeric]
        rows.append(_Row(index, cells, numbers, texts))
    return rows, numeric


def _could_be_header(row: _Row, grid: Grid, narrow: bool) -> bool:
    if len(row.filled) > 1:
        # Names such as NA and None spell missing values, but a row of missing values repeats itself.
        return bool(row.texts) or (not row.numbers and row.index == 0 and not row.looks_like_units)
    return narrow and not row.numbers and (bool(row.texts) or grid.lengths[row.index] == 1)


def _merit(row: _Row, grid: Grid, width: int) -> tuple[int, ...]:
    """Orders the rows that could be the header; of equals the first wins."""
    named = len(row.filled) + (not row.cells[0])
    full = (len(row.texts) > len(row.numbers), not row.looks_like_units, not row.numbers)
    if grid.delimiter == " ":  # any title splits into words here, and R leaves out the first name
        return width - 1 <= named <= width, *full, row.index
    sentence = width <= 2 and " " in row.cells[0]
    return named > 1, len(row.cells) <= width, *full, named, not sentence


def _mostly_words(row: _Row) -> bool:
    return len(row.texts) > len(row.numbers) and all(number.isdigit() for number in row.numbers)


def _is_second_header(row: _Row) -> bool:
    """Units or descriptions. A lone word is left for the data, where it is reported as a bad cell."""
    dashes = len(row.filled) > 1 and row.looks_like_units and any(not cell.strip("-–—") for cell in row.filled)
    return not row.numbers and (len(row.texts) > 1 or dashes or (bool(row.texts) and row.looks_like_units))
