"""Excel workbooks, streamed row by row into the same grid as a text file."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time
from typing import Any, BinaryIO

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL

from dspg.errors import quoted
from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable, check_bytes, damage_reported, some
from dspg.tables.layout.body import table_from_grid
from dspg.tables.layout.grid import Grid, GridBuilder
from dspg.tables.options import ReadOptions
from dspg.tables.table import Table

_SHEET_ROWS = 1 << 20  # Excel's own limit
_GLANCE_ROWS = 100


def read_workbook(file: BinaryIO, options: ReadOptions, max_bytes: int | None) -> Table:
    notices: list[Notice] = []
    with damage_reported("xlsx"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
        _check_archive(file, max_bytes)
        with closing(_open(file, values=True)) as workbook:
            sheet = _choose_sheet(workbook, options, notices)
            grid, valueless = _read_grid(sheet, options, max_bytes)
        if valueless:
            _check_formulas(file, sheet.title, valueless)
    return table_from_grid(grid, options, max_bytes, notices)


def _open(file: BinaryIO, values: bool) -> Any:
    return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)


def _check_archive(file: BinaryIO, max_bytes: int | None) -> None:
    """zipfile never unpacks more than a member's stated size, so the stated sizes can be trusted."""
    with zipfile.ZipFile(file) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), max_bytes)
        if not any(re.fullmatch(r"xl/workbook\d*\.xml", name) for name in archive.namelist()):
            raise UnreadableTable(
                "The file is a zip archive but not an xlsx workbook (perhaps .ods, .xlsb or .npz); "
                "send the table itself, as xlsx, CSV or .npy, gzipped if you like."
            )


def _rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # a sheet's stated size is often wrong, in either direction
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _SHEET_ROWS:
            raise UnreadableTable(f"The sheet claims more than Excel's {_SHEET_ROWS:,} rows; save it again.")
        yield number, row


def _choose_sheet(workbook: Any, options: ReadOptions, notices: list[Notice]) -> Any:
    """The one asked for, or the first visible one with rows of numbers: a cover sheet often comes first."""
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise UnreadableTable(f"There is no sheet {quoted(options.sheet)}; the workbook has {some(list(sheets))}.")
        return sheets[options.sheet]
    visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"] or list(sheets.values())
    chosen = visible[0] if len(visible) == 1 else max(visible, key=_promise)
    if others := [sheet.title for sheet in visible if sheet is not chosen and any(_promise(sheet))]:
        detail = f"Read the sheet {quoted(chosen.title)}. For {some(others)}, set the option `sheet`."
        notices.append(Notice(code="sheet_chosen", detail=detail))
    return chosen


def _promise(sheet: Any) -> tuple[bool, int]:
    """Whether the top of the sheet has several rows of numbers, and failing that, how many cells it fills."""
    top = [
        [cell.value for cell in row if cell.value is not None]
        for _, (_, row) in zip(range(_GLANCE_ROWS), _rows(sheet), strict=False)
    ]
    numeric = sum(sum(type(value) in (int, float) for value in row) > 1 for row in top) > 1
    return numeric, 0 if numeric else sum(map(len, top))


def _read_grid(sheet: Any, options: ReadOptions, max_bytes: int | None) -> tuple[Grid, set[int]]:
    """The grid, and the rows with a cell that is stored but has no value."""
    builder, valueless, characters = GridBuilder(max_bytes), set(), 0
    mark = "," if options.decimal == "comma" else "."
    for number, row in _rows(sheet):
        if number > options.skip_rows:
            cells = [_text(cell.value, mark) for cell in row]
            characters += sum(map(len, cells))  # one stored text can fill any number of cells
            check_bytes(characters, max_bytes)
            builder.add(number, cells)
            if any(cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n" for cell in row):
                valueless.add(number)
    return builder.finish("Row"), valueless


def _text(value: object, mark: str) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal keeps a stored 1.234 from looking like a typed one, which may mean a thousand and more.
        return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(".", mark)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value)


def _check_formulas(file: BinaryIO, title: str, suspects: set[int]) -> None:
    """Libraries write formulas without their results, which must not pass for missing values."""
    with closing(_open(file, values=False)) as formulas, closing(_open(file, values=True)) as results:
        for (number, row), (_, computed) in zip(_rows(formulas[title]), _rows(results[title]), strict=True):
            for cell, result in zip(row, computed, strict=True) if number in suspects else ():
                if cell.data_type == "f" and result.value is None and result.data_type == "n":
                    raise UnreadableTable(
                        f"Cell {cell.coordinate} holds a formula that was never calculated; "
                        "open the workbook in a spreadsheet program and save it again."
                    )
