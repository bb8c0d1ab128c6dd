"""Excel's .xlsx workbooks, streamed row by row."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any, BinaryIO

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL

from dspg.tables.errors import UnreadableTable, damage_reported
from dspg.tables.formats.sheets import Sheet, choose_sheet, sheet_grid
from dspg.tables.layout.body import table_from_grid
from dspg.tables.options import ReadOptions
from dspg.tables.table import Table

_SHEET_ROWS = 1 << 20  # Excel's own limit


def read_xlsx(file: BinaryIO, options: ReadOptions, max_bytes: int | None) -> Table:
    with damage_reported("xlsx"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
        valueless: dict[str, set[int]] = defaultdict(set)
        with closing(_open(file, values=True)) as workbook:
            sheets = [
                Sheet(each.title, each.sheet_state == "visible", partial(_values, each, valueless[each.title]))
                for each in workbook.worksheets
            ]
            sheet, notices = choose_sheet(sheets, options)
            grid = sheet_grid(sheet, options, max_bytes)
        if suspects := {number for number in valueless[sheet.title] if number > options.skip_rows}:
            _check_formulas(file, sheet.title, suspects)
    return table_from_grid(grid, options, max_bytes, notices)


def _open(file: BinaryIO, values: bool) -> Any:
    return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)


def _rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # a sheet's stated size is often wrong, in either direction
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _SHEET_ROWS:
            raise UnreadableTable(f"The sheet claims more than Excel's {_SHEET_ROWS:,} rows; save it again.")
        yield number, row


def _values(sheet: Any, valueless: set[int]) -> Iterator[list[object]]:
    """Notes in `valueless` the rows with a cell that is stored but has no value."""
    for number, row in _rows(sheet):
        if any(cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n" for cell in row):
            valueless.add(number)
        yield [cell.value for cell in row]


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
