"""NumPy's .npy and Matrix Market: bare matrices, whose headers claim a shape that is checked before it is believed."""

import io
import json
import math
import os
import re
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import orjson
from numpy.lib import format as npy

from dspg.errors import quoted
from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable, check_shape, damage_reported
from dspg.tables.options import ReadOptions
from dspg.tables.table import Table
from dspg.tables.values.finishing import finish_table

NAMES_COMMENT = "variables: "
"""Starts the Matrix Market comment in which exports keep the names, as a JSON list."""

_REAL = rb"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+|(?i:nan|inf(?:inity)?+))"
_MARKET_VALUES = {"real": [_REAL], "double": [_REAL], "integer": [rb"[-+]?+\d++"], "pattern": []}
_MARKET_HEAD = re.compile(rb"(?:[ \t]*+(?:%[^\n]*+)?+\n)*+[^\n]*+\n")


def read_npy(file: BinaryIO, options: ReadOptions, max_bytes: int | None) -> Table:
    with damage_reported(".npy"):
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise UnreadableTable("The .npy file holds pickled objects, which are never read; save a numeric array.")
        if len(shape) not in ((1,) if dtype.names else (1, 2)):
            raise UnreadableTable(f"The .npy file has {len(shape)} axes; save one matrix, with observations in rows.")
        if not dtype.names and dtype.kind not in "biuf":
            raise UnreadableTable(f"The .npy file holds {dtype.name} values; save an array of real numbers.")
        start = file.tell()
        claimed, held = math.prod(shape) * dtype.itemsize, file.seek(0, os.SEEK_END) - start
        if claimed != held:
            raise UnreadableTable(
                f"The .npy header claims {claimed:,} bytes of values but the file holds {held:,}; "
                "save one array, and send the whole file."
            )
        check_shape(shape[0], len(dtype.names) if dtype.names else math.prod(shape[1:]), max_bytes)
        file.seek(0)
        array = npy.read_array(file, allow_pickle=False)
        if dtype.names:
            import pyarrow as pa

            from dspg.tables.formats.typed import from_named_arrays

            fields = array.astype(dtype.newbyteorder("="))
            return from_named_arrays(((name, pa.array(fields[name])) for name in dtype.names), options)
    return bare_table(array[:, None] if array.ndim == 1 else array, None, options)


def read_matrix_market(file: BinaryIO, options: ReadOptions, max_bytes: int | None) -> Table:
    from scipy import io as scipy_io

    text = file.read()
    if (
        encoding := json.detect_encoding(text)
    ) != "utf-8":  # tells Unicode's forms apart in any text that begins as ASCII
        text = text.decode(encoding, "replace").encode()
    text = text.lstrip().replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    text = text.rstrip(b"\x1a\0 \t\n") + b"\n"
    with damage_reported("Matrix Market"):
        rows, columns, entries, layout, field, symmetry = scipy_io.mminfo(io.BytesIO(text))
        check_shape(rows, columns, max_bytes)
        if field not in _MARKET_VALUES:
            raise UnreadableTable(f"The Matrix Market file holds {field} values; save a real matrix.")
        if min(rows, columns) <= 0 or (symmetry != "general" and rows != columns):
            raise UnreadableTable(f"The Matrix Market header claims a {symmetry} matrix of {rows} by {columns}.")
        if layout == "array" and symmetry != "general":
            entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        start = _check_entries(text, [rb"\d++"] * 2 * (layout == "coordinate") + _MARKET_VALUES[field], entries)
        matrix = scipy_io.mmread(io.BytesIO(text[:start] + text[start:].replace(b"+", b"")))
    if layout == "coordinate":
        listed = matrix.nnz
        matrix.sum_duplicates()
        if matrix.nnz < listed:
            raise UnreadableTable(
                "The Matrix Market file lists an entry twice; list each once, and one triangle of a symmetric matrix."
            )
        matrix = matrix.toarray()
    return bare_table(matrix, _names_in_comment(text[:start], columns), options)


def _check_entries(text: bytes, fields: list[bytes], claimed: int) -> int:
    """Return where the entries start. SciPy would read '1,5' as 1, so each line is held to the format first."""
    head = _MARKET_HEAD.match(text)
    start = head.end() if head else len(text)
    entry = rb"[ \t]++".join(fields)
    if bad := re.compile(rb"(?m)^(?![ \t]*+(?:" + entry + rb")?+[ \t]*+$).+").search(text, start):
        line = text.count(b"\n", 0, bad.start()) + 1
        raise UnreadableTable(
            f"Line {line}: {quoted(bad[0][:80].decode(errors='replace'))} is not an entry of this Matrix Market file; "
            f"each has {len(fields)} number(s) of the header's type, with a decimal point."
        )
    blank = sum(1 for _ in re.compile(rb"\n(?=[ \t]*+\n)").finditer(text, start - 1))
    if (held := text.count(b"\n", start) - blank) != claimed:
        raise UnreadableTable(f"The Matrix Market header claims {claimed:,} entries but the file holds {held:,}.")
    return start


def _names_in_comment(head: bytes, columns: int) -> list[str] | None:
    comment = re.search(rb"(?m)^% ?" + NAMES_COMMENT.encode() + rb"(\[.*)", head)
    try:
        names = orjson.loads(comment[1]) if comment else []
    except orjson.JSONDecodeError:
        return None
    return names if all(isinstance(name, str) for name in names) and len(set(names)) == len(names) == columns else None


def bare_table(
    array: np.ndarray, names: list[str] | None, options: ReadOptions, notices: Sequence[Notice] = ()
) -> Table:
    if options.labels or options.row_names or options.levels:
        raise UnreadableTable("A bare matrix has no labels or words; choose its columns with the option `columns`.")
    values = array[: max(0, len(array) - (options.skip_footer or 0))].astype(np.float64, copy=False)
    table, settled = Table(values, names, warnings=list(notices)), {"skip_footer": 0}  # a program writes no totals
    if options.columns and not options.transpose and values.shape[0] != values.shape[1]:
        table, options = table.chosen(options.columns, square=False), options.model_copy(update={"columns": []})
    return finish_table(table, options.model_copy(update=settled), lambda row: f"Row {row + 1}")
