"""What workbooks of every format share: which sheet to read, and its cells as a grid like a text file's."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from itertools import islice

from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable, check_bytes
from dspg.tables.formats.parts import choose_part
from dspg.tables.layout.grid import Grid, GridBuilder
from dspg.tables.options import ReadOptions

_GLANCE_ROWS = 100


@dataclass(frozen=True)
class Sheet:
    title: str
    is_visible: bool
    rows: Callable[[], Iterable[Sequence[object]]]
    """From the first row and column on. An empty cell is None or empty text."""


def choose_sheet(sheets: list[Sheet], options: ReadOptions) -> tuple[Sheet, list[Notice]]:
    """The one asked for, or the first visible one with rows of numbers: a cover sheet often comes first."""
    if not sheets:
        raise UnreadableTable("The workbook has no sheet with cells.")
    by_title = {sheet.title: sheet for sheet in sheets}
    ranked = [sheet.title for sheet in sheets if sheet.is_visible] or list(by_title)
    if len(ranked) > 1 and options.sheet is None:
        promise = {title: _promise(by_title[title]) for title in ranked}
        best = max(ranked, key=promise.__getitem__)
        ranked = [best, *(title for title in ranked if title != best and any(promise[title]))]
    title, notices = choose_part(list(by_title), ranked, options.sheet, "sheet")
    return by_title[title], notices


def sheet_grid(sheet: Sheet, options: ReadOptions, max_bytes: int | None) -> Grid:
    builder, characters = GridBuilder(max_bytes), 0
    mark = "," if options.decimal == "comma" else "."
    for number, row in enumerate(sheet.rows(), start=1):
        if number > options.skip_rows:
            cells = [_text(value, mark) for value in row]
            characters += sum(map(len, cells))  # one stored text can fill any number of cells
            check_bytes(characters, max_bytes)
            builder.add(number, cells)
    return builder.finish("Row")


def _promise(sheet: Sheet) -> tuple[bool, int]:
    """Whether the top of the sheet has several rows of numbers, and failing that, how many cells it fills."""
    top = [[value for value in row if value not in (None, "")] for row in islice(sheet.rows(), _GLANCE_ROWS)]
    numeric = sum(sum(type(value) in (int, float) for value in row) > 1 for row in top) > 1
    return numeric, 0 if numeric else sum(map(len, top))


def _text(value: object, mark: str) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal keeps a stored 1.234 from looking like a typed one, which may mean a thousand and more.
        return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(".", mark)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value)
