"""Excel's old .xls workbooks."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

from dspg.tables.errors import UnreadableTable, check_shape, damage_reported, reader_library
from dspg.tables.formats.sheets import Sheet, choose_sheet, sheet_grid
from dspg.tables.layout.body import table_from_grid
from dspg.tables.options import ReadOptions
from dspg.tables.table import Table


def read_xls(file: BinaryIO, options: ReadOptions, max_bytes: int | None) -> Table:
    xlrd, content = reader_library("xlrd", ".xls"), file.read()
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise UnreadableTable("The workbook has a password; save it without one.")
    with damage_reported(".xls"):
        # Loaded on demand, only one sheet is in memory at a time.
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True)
        sheets = []
        for title in book.sheet_names():
            is_visible = not book.sheet_by_name(title).visibility
            sheets.append(Sheet(title, is_visible, partial(_values, xlrd, book, title, max_bytes)))
            book.unload_sheet(title)
        sheet, notices = choose_sheet(sheets, options)
        grid = sheet_grid(sheet, options, max_bytes)
    return table_from_grid(grid, options, max_bytes, notices)


def _values(xlrd: Any, book: Any, title: str, max_bytes: int | None) -> Iterator[list[object]]:
    meanings = {
        xlrd.XL_CELL_DATE: lambda serial: xlrd.xldate_as_datetime(serial, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }
    sheet = book.sheet_by_name(title)
    book.unload_sheet(title)
    check_shape(sum(map(sheet.row_len, range(sheet.nrows))), 1, max_bytes)
    for row in sheet.get_rows():
        yield [meanings[cell.ctype](cell.value) if cell.ctype in meanings else cell.value for cell in row]
