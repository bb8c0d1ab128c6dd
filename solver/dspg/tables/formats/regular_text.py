"""A shortcut for long text files that go on as they begin: Arrow parses their numbers without holding them as text.

The top of the file shows the layout, and which columns are variables. At anything irregular further down the shortcut
gives up, and the file is read cell by cell, so that it never decides what a file means or words a fault.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable, check_shape
from dspg.tables.layout.body import columns_of
from dspg.tables.layout.bottom import is_summary
from dspg.tables.layout.grid import PADDING, Grid
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import MISSING
from dspg.tables.table import Table
from dspg.tables.values.assembly import build_table, plain_variables
from dspg.tables.values.columns import Column

_BLOCK_BYTES = 1 << 23
_MOST_COLUMNS = 2000  # with more, a block has too few rows to pay for its columns
_LINE_END = re.compile(rb"\r\n?|\n")
_MAY_BE_COMMENT = re.compile(rb'[\r\n]\s*"?[#!`]')


class _Irregular(Exception):
    pass


def read_regular(
    file: BinaryIO, top: Grid, options: ReadOptions, max_bytes: int | None, notices: list[Notice]
) -> Table | None:
    """`top` holds the first rows of the file, which is UTF-8. None if the shortcut does not apply."""
    try:
        return _read(file, top, options, max_bytes, notices)
    except (_Irregular, UnreadableTable, pa.ArrowInvalid):
        return None


def _read(file: BinaryIO, top: Grid, options: ReadOptions, max_bytes: int | None, notices: list[Notice]) -> Table:
    delimiter, width = top.delimiter or "", int(top.lengths[-1])
    _require(delimiter.isascii() and width <= _MOST_COLUMNS and not options.skip_footer)
    sample, source, body = columns_of(top, options, max_bytes, notices)
    _require(body.stop == len(top) and len(sample) <= width)
    numeric, mark = plain_variables(sample, options, source)
    _require(bool(numeric))

    names = [str(position) for position in range(width)]
    missing = MISSING.union(options.missing_values) - ({""} if delimiter == " " else set())
    parsing = pyarrow.csv.ParseOptions(delimiter=delimiter)
    conversion = pyarrow.csv.ConvertOptions(
        column_types={name: pa.float64() if int(name) in numeric else pa.string() for name in names},
        null_values=list(missing),
        decimal_point=mark,
    )
    parts, rows = [], 0
    for block in _blocks(file, skipped_lines=int(top.numbers[body.start]) - 1):
        reading = pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1)
        parts.append(pyarrow.csv.read_csv(block, reading, parsing, conversion))
        check_shape(rows := rows + parts[-1].num_rows, width, max_bytes)
    cells = [_trimmed(each) for each in pa.concat_tables(parts).columns]
    _require(not _has_row_without_numbers([cells[position] for position in numeric]))
    _require(not any(is_summary(each[-1].as_py()) for each in cells if each.type == pa.string()))

    unnamed = None if sample[0].name is None else ""
    columns = [replace(sample[j], cells=c) if j < len(sample) else Column(unnamed, j, c) for j, c in enumerate(cells)]
    table = build_table(columns, options, replace(source, place=str))
    _require(not any(sample[position].title in table.labels for position in numeric))  # labels keep their spelling
    return table


def _require(condition: bool) -> None:
    if not condition:
        raise _Irregular


def _blocks(file: BinaryIO, skipped_lines: int) -> Iterator[pa.Buffer]:
    file.seek(0)
    ends = list(islice(_LINE_END.finditer(file.read(_BLOCK_BYTES)), skipped_lines))
    _require(len(ends) == skipped_lines)
    file.seek(ends[-1].end() if ends else 0)
    while block := file.read(_BLOCK_BYTES):
        block += (rest := file.readline(_BLOCK_BYTES))
        _require(
            len(rest) < _BLOCK_BYTES and b"\x1a" not in block and (b'"' not in block or block.count(b'"') % 2 == 0)
        )
        _require(not (any(mark in block for mark in b"#!`") and _MAY_BE_COMMENT.search(b"\n" + block)))
        # In Arrow's own memory: a thread of Arrow's that lets go of Python's while Python exits aborts the process.
        yield pa.scalar(block, pa.binary()).as_buffer()


def _trimmed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if cells.type != pa.string():
        return cells
    cells = pc.utf8_trim(cells, PADDING)
    _require(not pc.any(pc.match_substring_regex(pc.unique(cells), r'^"|[\r\n]')).as_py())  # quotes that need care
    return cells


def _has_row_without_numbers(columns: list[pa.ChunkedArray]) -> bool:
    """Such a row may be empty, a title or a note."""
    bare = columns[0].is_null()
    for cells in columns[1:]:
        if not pc.any(bare).as_py():
            break
        bare = pc.and_(bare, cells.is_null())
    return pc.any(bare).as_py()
