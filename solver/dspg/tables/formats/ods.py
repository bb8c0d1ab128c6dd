"""OpenDocument spreadsheets."""

import zipfile
from functools import partial
from typing import Any, BinaryIO
from xml.parsers import expat

from dspg.tables.errors import check_bytes, check_shape, damage_reported, reader_library
from dspg.tables.formats.sheets import Sheet, choose_sheet, sheet_grid
from dspg.tables.layout.body import table_from_grid
from dspg.tables.options import ReadOptions
from dspg.tables.table import Table

_MOST_BYTES = 1 << 30  # with no limit given, since the library ends the process if it cannot allocate


def read_ods(file: BinaryIO, options: ReadOptions, max_bytes: int | None) -> Table:
    calamine = reader_library("python_calamine", ".ods")
    with damage_reported(".ods"):
        with zipfile.ZipFile(file) as archive, archive.open("content.xml") as content:
            _Extent(max_bytes or _MOST_BYTES).check(content)
        file.seek(0)
        with calamine.CalamineWorkbook.from_filelike(file) as book:
            sheets = [
                Sheet(each.name, each.visible == calamine.SheetVisibleEnum.Visible, partial(_values, book, each.name))
                for each in book.sheets_metadata
            ]
            sheet, notices = choose_sheet(sheets, options)
            grid = sheet_grid(sheet, options, max_bytes)
    return table_from_grid(grid, options, max_bytes, notices)


def _values(book: Any, title: str) -> list[list[object]]:
    return book.get_sheet_by_name(title).to_python(skip_empty_area=False)


class _Extent:
    """A row, a cell or a space may say that it repeats a million times, and the library expands them all at once."""

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.earlier_cells = self.characters = 0
        self.rows = self.columns = self.height = self.width = 0  # how far it has got, and how far there are values
        self.row_repeats = self.cell_repeats = 1

    def check(self, content: Any) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._element
        parser.CharacterDataHandler = lambda text: self._text(len(text.strip("\n\t ")) and len(text))
        parser.ParseFile(content)

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        def count(name: str) -> int:
            return max(1, int(attributes.get(name, 1)))

        if tag == "table:table":
            self.earlier_cells += self.height * self.width
            self.rows = self.height = self.width = 0
            self.row_repeats = self.cell_repeats = 1
        elif tag == "table:table-row":
            self.row_repeats, self.columns = count("table:number-rows-repeated"), 0
            self.rows += self.row_repeats
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self.cell_repeats = count("table:number-columns-repeated")
            self.columns += self.cell_repeats
            if own := [text for name, text in attributes.items() if "value" in name or name == "table:formula"]:
                self.height, self.width = self.rows, max(self.width, self.columns)
                check_shape(self.earlier_cells + self.height * self.width, 1, self.max_bytes)
                self._text(max(map(len, own)))
        elif tag == "text:s":
            self._text(count("text:c"))

    def _text(self, length: int) -> None:
        self.characters += length * self.row_repeats * self.cell_repeats
        check_bytes(self.characters, self.max_bytes)
