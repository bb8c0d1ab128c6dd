"""What stands above the data: titles, the header and units."""

import re
from dataclasses import dataclass

from dspg.tables.errors import UnreadableTable, some
from dspg.tables.layout.grid import Grid
from dspg.tables.layout.numeric_names import numbers_are_names
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import MISSING, is_number

_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 20_000
_UNIT = re.compile(
    r"(?s)[(\[<].*[)\]>]|.*[%°µ²³$€].*|[-=:_ ]+|[a-zA-Z]{1,4}/[a-zA-Z]{1,4}[0-9]?"
    r"|[kcmnu]?(m|g|s|l|L|V|A|W|Pa|Hz|mol)|h|min|years?|days?|units?|points|count|USD|EUR|ppm|deg[CF]?"
)


@dataclass(frozen=True)
class Top:
    header: int | None
    first_data_row: int
    names: list[str] | None = None
    """The header's cells, or those of a comment that serves as one."""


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
    def looks_like_units(self) -> bool:
        filled = self.filled
        return len(set(filled)) < len(filled) or 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def find_top(grid: Grid, options: ReadOptions) -> Top:
    count = max(30, min(_SAMPLE_ROWS, _SAMPLE_CELLS // int(grid.reaches.max())))
    rows, numeric = _survey([grid.row(index) for index in range(min(count, len(grid)))], options)
    if not numeric:
        return Top(None, 0) if options.header is False else Top(0, 1, rows[0].cells)
    clean = (row for row in rows if not row.texts and 2 * len(row.numbers) > len(numeric))
    plain = next(clean, None) or max(rows, key=lambda row: len(row.numbers) > len(row.texts))
    above = rows[: plain.index + 1]
    narrow = len(plain.filled) <= 2 and grid.reaches[plain.index :].max() <= len(plain.cells)
    candidates = [row for row in above if _could_be_header(row, grid, narrow)]

    if candidates and options.header is not False:
        width = int(grid.lengths[plain.index :].max())
        header = max(candidates, key=lambda row: _merit(row, grid, width))
        if not options.header and header.numbers and not _mostly_words(header):
            raise UnreadableTable(
                f"{grid.place(header.index)} mixes numbers with text ({some(header.texts)}), so it may be the header "
                "or data with a bad cell; set the option `header` to true or false."
            )
        start = header.index + 1
        while start < plain.index and _is_second_header(rows[start]):
            start += 1
        return Top(header.index, start, header.cells)

    start = next((row.index for row in above if row.numbers or row in candidates), plain.index)
    if options.header is not False and _has_heading(grid, start):
        return Top(None, start, grid.heading)
    is_header = options.header
    if is_header is None:
        is_header = numbers_are_names([row.cells for row in rows[start:]], grid.place(start))
    return Top(start, start + 1, rows[start].cells) if is_header else Top(None, start)


def _has_heading(grid: Grid, start: int) -> bool:
    names = grid.heading or []
    return len(names) == len(set(names)) == grid.reaches[start:].max() and all(names)


def _survey(sample: list[list[str]], options: ReadOptions) -> tuple[list[_Row], set[int]]:
    """The rows, and the columns that hold mostly numbers in the rows that have any."""
    missing = MISSING.union(options.missing_values)
    kinds = [{j: bool(is_number(cell)) for j, cell in enumerate(cells) if cell not in missing} for cells in sample]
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
