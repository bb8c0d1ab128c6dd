"""CSV, TSV and space-separated text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import BinaryIO

from dspg.notice import Notice
from dspg.tables.decoding import STRAY_BYTES, detect_encoding
from dspg.tables.delimiters import DELIMITERS, detect_delimiter, split_rows
from dspg.tables.errors import MAX_COLUMNS, TableTooLarge, UnreadableTable
from dspg.tables.grid import Grid, GridBuilder
from dspg.tables.layout import table_from_grid
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import is_number
from dspg.tables.table import Table

_MAX_LINE = 40 * MAX_COLUMNS
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 1 << 22
_SEPARATOR_LINE = re.compile(r'(?i)"?sep=(\\t|.)"?[,;\t ]*\s*')
_COMMENT = re.compile(r"#+( (?!of )|$)|```")  # "# of visits" is a column's name


def read_text(file: BinaryIO, options: ReadOptions, max_bytes: int | None) -> Table:
    encoding, notices = (options.encoding, []) if options.encoding else detect_encoding(file)
    stream = io.TextIOWrapper(file, encoding=encoding, errors=STRAY_BYTES if notices else "strict", newline=None)
    try:
        grid = _read_grid(_lines(stream), options, max_bytes, notices)
    except UnicodeError:
        raise UnreadableTable(
            f"The file is not {encoding} text throughout; set the option `encoding`, or save it as UTF-8."
        ) from None
    finally:
        stream.detach()
    return table_from_grid(grid, options, max_bytes, notices)


def _lines(stream: io.TextIOWrapper) -> Iterator[str]:
    while line := stream.readline(_MAX_LINE):
        if len(line) == _MAX_LINE:
            raise TableTooLarge(
                f"A line is longer than {_MAX_LINE:,} characters; put each observation on its own line."
            )
        # Byte-order marks recur where files were joined; DOS ends a file with Ctrl-Z.
        yield line.strip("\ufeff\x1a\0")


def _read_grid(lines: Iterator[str], options: ReadOptions, max_bytes: int | None, notices: list[Notice]) -> Grid:
    skipped = sum(1 for _ in zip(range(options.skip_rows), lines, strict=False))
    sample: list[str] = []
    size = 0
    for line in islice(lines, _SAMPLE_LINES):
        sample.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS:
            break
    delimiter = DELIMITERS[options.delimiter] if options.delimiter else None
    first = next((index for index, line in enumerate(sample) if line.strip()), None)
    if first is not None and (declared := _SEPARATOR_LINE.fullmatch(sample[first])) and declared[1] != '"':
        delimiter = delimiter or declared[1].replace("\\t", "\t")
        sample[first] = "\n"
    delimiter = delimiter or detect_delimiter(sample, options.decimal == "comma")

    builder = GridBuilder(max_bytes)
    comments, heading = 0, None
    for number, row in _numbered_rows(chain(sample, lines), delimiter, skipped):
        if row and row[0].startswith(("#", "`")) and _is_comment(row, delimiter):
            comments += 1
            if builder.is_empty and row[0].startswith("#"):  # numpy.savetxt writes its header as a comment
                heading = row[1:] if delimiter == " " else [row[0].lstrip("#"), *row[1:]]
        else:
            builder.add(number, row)
    if comments:
        notices.append(Notice(code="rows_skipped", detail=f"{comments} comment line(s) hold no data."))
    return builder.finish("Line", delimiter, heading)


def _is_comment(row: list[str], delimiter: str) -> bool:
    counter_heading = row[0].strip() == "#" and len(row) > 1 and delimiter != " "
    return bool(_COMMENT.match(row[0])) and not counter_heading


def _numbered_rows(lines: Iterable[str], delimiter: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    reader = split_rows(lines, delimiter)
    start = 1
    try:
        for row in reader:
            if reader.line_num > start and _swallowed_a_row(row, delimiter):
                raise csv.Error
            yield skipped + start, row
            start = reader.line_num + 1
    except csv.Error:
        raise UnreadableTable(
            f'Line {skipped + start}: a quote (") is never closed, or a cell is far too long; '
            "mend the line, or set the option `delimiter`."
        ) from None


def _swallowed_a_row(row: list[str], delimiter: str) -> bool:
    """A quoted cell may span lines, but when one of them reads as a row of data, a closing quote is missing."""
    if delimiter == " ":
        return True
    inner = (line.split(delimiter) for cell in row for line in cell.split("\n")[1:])
    return any(len(cells) >= len(row) and any(is_number(cell.strip()) for cell in cells) for cells in inner)
