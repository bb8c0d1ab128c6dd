"""Where the data ends: above notes, totals or a second table."""

import re

import numpy as np

from dspg.errors import quoted
from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable
from dspg.tables.layout.grid import Grid
from dspg.tables.layout.header import Top
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import MISSING, is_number
from dspg.tables.values.numbers import matches

is_summary = re.compile(
    r"(?i)(grand |column )?(totals?|sums?|summe|gesamt|means?|average|avg|median|sd|std|stdev):?"
).fullmatch
_MAX_NOTES, _HEADERS_JUDGED = 20, 100


def find_bottom(grid: Grid, top: Top, options: ReadOptions) -> tuple[int, range, list[Notice]]:
    """The row after the data, and the rows below it that are skipped as notes."""
    if options.skip_footer is not None:
        return len(grid) - options.skip_footer, range(0), []
    last, notices = _first_of_stacked_tables(grid, top, options)
    end, floor = last, max(top.first_data_row + 1, last - _MAX_NOTES)
    while end > floor and _is_note(grid, end - 1, top.first_data_row):
        end -= 1
    if end - top.first_data_row > 2:
        label = next(cell for cell in grid.row(end - 1) if cell)
        if is_summary(label) and not _recurs(grid, top, end, label):
            raise UnreadableTable(
                f"{grid.place(end - 1)} is labelled {quoted(label)} and may be a summary, not an observation; "
                "set the option `skip_footer` to the number of rows to drop at the end, or to 0 to keep it."
            )
    return end, range(end, last), notices


def _first_of_stacked_tables(grid: Grid, top: Top, options: ReadOptions) -> tuple[int, list[Notice]]:
    """Another table starts with an empty row or a title, and then has words in the columns of numbers."""
    start = top.first_data_row
    if start + 3 > len(grid) or top.names is None:
        return len(grid), []
    reaches = grid.reaches[start:]
    has_breaks = grid.numbers[-1] - grid.numbers[start] >= len(reaches) or reaches.min() < reaches.max()
    numeric = [j for j, cell in enumerate(grid.row(start)) if is_number(cell)]
    if not has_breaks or len(numeric) < 2:
        return len(grid), []
    spelt = MISSING.union(options.missing_values)
    probe = grid.column(numeric[1], slice(start, len(grid) - 1))
    wordy = np.flatnonzero(matches(probe, r"(?s)[^-+.0-9].*|.*[a-df-zA-DF-Z].*"))
    words = probe.take(wordy).to_pylist()
    for header in [start + row for row, word in zip(wordy.tolist(), words, strict=True) if word not in spelt][
        :_HEADERS_JUDGED
    ]:
        cells = [cell for cell in grid.row(header) if cell]
        if len(set(cells) - spelt) < max(2, len(cells)) or any(map(is_number, cells)):
            continue
        title = header
        while header - title < _MAX_NOTES and _is_title(grid.row(title - 1)):
            title -= 1
        is_apart = title < header or grid.numbers[header] > grid.numbers[header - 1] + 1
        if is_apart and any(map(is_number, grid.row(header + 1))):
            detail = (
                f"The file holds several tables, and only the first was read. For the one that starts at "
                f"{grid.place(title).lower()} ({quoted(' '.join(grid.row(title)).strip())}), "
                f"set the option `skip_rows` to {grid.numbers[header] - 1}."
            )
            return title, [Notice(code="first_table_read", detail=detail)]
    return len(grid), []


def _is_title(cells: list[str]) -> bool:
    return cells[-1] not in MISSING and not any(map(is_number, cells))


def _recurs(grid: Grid, top: Top, end: int, label: str) -> bool:
    """Whether the last row's label is a group's, or a variable's in a matrix with names on both edges."""
    labels = grid.column(grid.row(end - 1).index(label), slice(top.first_data_row, end)).to_pylist()
    return labels.count(label) > 1 or set(labels) <= set(top.names or ())


def _is_note(grid: Grid, row: int, first_data_row: int) -> bool:
    """Words on their own under a table, as in 'Source: the 2020 census'."""
    cells = [cell for cell in grid.row(row) if cell]
    text = " ".join(cells)
    short = grid.lengths[row] != grid.lengths[first_data_row] and grid.delimiter is not None
    wordy = 2 * sum(map(str.isalpha, text)) > len(text) and (" " in text or short) and text not in MISSING
    alone = len(cells) == 1 or (short and not is_number(cells[0]) and not is_number(cells[1]))
    return bool(wordy and alone and grid.reaches[first_data_row:].max() > 1)
