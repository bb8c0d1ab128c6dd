"""From a grid to columns: where the data ends, and which name belongs to which cells."""

import re

import numpy as np

from dspg.errors import quoted
from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable, check_shape, some
from dspg.tables.layout.grid import Grid
from dspg.tables.layout.header import Top, find_top
from dspg.tables.layout.numeric_names import could_name_rows
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import MISSING, is_number
from dspg.tables.table import Table
from dspg.tables.values.columns import Column, build_table

_SUMMARY = re.compile(r"(?i)(grand |column )?(totals?|sums?|summe|gesamt|means?|average|avg|median|sd|std|stdev):?")
_MAX_NOTES, _ROWS_JUDGED = 20, 1000


def table_from_grid(grid: Grid, options: ReadOptions, max_bytes: int | None, notices: list[Notice]) -> Table:
    top = find_top(grid, options)
    end = _end_of_data(grid, top, options)
    if end <= top.first_data_row:
        raise UnreadableTable("The file holds no rows of data below its header.")
    body = slice(top.first_data_row, end)
    width = int(grid.reaches[body].max())
    shifts = _check_row_lengths(grid, body, top)
    check_shape(end - body.start, width, max_bytes)

    names = top.names
    if names is None:
        if options.header is None:
            detail = f"{grid.place(body.start)} was read as data. If it names the columns, set the option `header`."
            notices.append(Notice(code="no_header", detail=detail))
    elif top.header is not None:
        names = _fitted_names(grid, top.header, body, options)
    skipped = [row for row in (*range(body.start), *range(end, len(grid))) if row != top.header]
    if skipped := [row for row in skipped if row < end or options.skip_footer is None]:
        shown = ", ".join(
            f"{grid.place(row).lower()} ({quoted(' '.join(grid.row(row)).strip())})" for row in skipped[:5]
        )
        more = f" and {len(skipped) - 5} more" if len(skipped) > 5 else ""
        notices.append(Notice(code="rows_skipped", detail=f"Skipped as a title, units or a note: {shown}{more}."))

    labelled = width - (end - body.start)  # in a triangle, 1 if the rows are named
    columns = [
        Column(
            None if names is None else _unescaped(names[j]) if j < len(names) else "",
            j,
            grid.column(j if shifts is None or j < labelled else np.where(j - shifts < labelled, -1, j - shifts), body),
        )
        for j in range(max(width, len(names or ())))
    ]
    grid.release_cells()
    return build_table(
        columns, options, lambda row: grid.place(body.start + row), notices, semicolons=grid.delimiter == ";"
    )


def _end_of_data(grid: Grid, top: Top, options: ReadOptions) -> int:
    if options.skip_footer is not None:
        return len(grid) - options.skip_footer
    end, floor = len(grid), max(top.first_data_row + 1, len(grid) - _MAX_NOTES)
    while end > floor and _is_note(grid, end - 1, top.first_data_row):
        end -= 1
    if end - top.first_data_row > 2:
        label = next(cell for cell in grid.row(end - 1) if cell)
        if _SUMMARY.fullmatch(label) and not _recurs(grid, top, end, label):
            raise UnreadableTable(
                f"{grid.place(end - 1)} is labelled {quoted(label)} and may be a summary, not an observation; "
                "set the option `skip_footer` to the number of rows to drop at the end, or to 0 to keep it."
            )
    return end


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


def _check_row_lengths(grid: Grid, body: slice, top: Top) -> np.ndarray | None:
    """Refuse ragged rows, unless they form a triangle. For an upper one set flush left, how far each row must move."""
    if grid.delimiter is None:
        return None
    lengths, reaches = grid.lengths[body], grid.reaches[body]
    width = int(reaches.max())
    if lengths.min() >= width:
        return None
    steps = np.arange(len(reaches))
    if width - len(reaches) in (0, 1):
        if np.array_equal(reaches[::-1], width - steps):
            return None
        if len(reaches) > 2 and np.array_equal(reaches, width - steps):
            return steps
    usual = int(np.bincount(lengths).argmax())
    if top.names is not None and len(top.names) in lengths:
        usual = len(top.names)
    odd = int(np.argmax(reaches > usual if width > usual else lengths < width))
    raise UnreadableTable(
        f"{grid.place(body.start + odd)} has {lengths[odd]} cell(s) where {usual} are expected; give every row a cell "
        "for each column, and quote cells that hold the separator. If the file is sound, set the option `delimiter`, "
        "`skip_rows` or `skip_footer`."
    )


def _fitted_names(grid: Grid, header: int, body: slice, options: ReadOptions) -> list[str]:
    """The header's names, shifted where the row names' column has none, as R's write.table leaves it."""
    names, width = grid.row(header), int(grid.reaches[body].max())
    longest = int(grid.lengths[body].max())
    if grid.delimiter is None or width <= len(names) <= longest:
        return names
    if len(names) == width - 1 and names[0] and options.row_names is not False:
        first = grid.column(0, body).slice(0, _ROWS_JUDGED).to_pylist()
        # With two columns, 'x' over '1,5' and '2,5' may be one column with decimal commas.
        if options.row_names or (could_name_rows(first) and (width > 2 or not is_number(first[0]))):
            return ["", *names]
    remedy = "set the option `skip_rows` if it is a title, or `delimiter` if the cells were split wrongly"
    if len(names) == width - 1:
        remedy = f"set the option `row_names` if the first column names the rows; otherwise {remedy}"
    raise UnreadableTable(
        f"{grid.place(header)} has {len(names)} name(s) ({some(names)}) but the rows have "
        f"{width if width > len(names) else longest} cells; {remedy}."
    )


def _unescaped(name: str) -> str:
    """Without single quotes around it, or the apostrophe that keeps a spreadsheet from running it as a formula."""
    if re.match("'+[-+=@]", name):
        return name[1:]
    return name[1:-1] if re.fullmatch("'[^']+'", name) else name
