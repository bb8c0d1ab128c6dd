"""R's .rds and .RData files: a data frame or a matrix, on its own or in a list. No R code is run."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from dspg.tables.errors import UnreadableTable, check_bytes, check_shape, damage_reported, reader_library
from dspg.tables.formats.arrays import bare_table
from dspg.tables.formats.parts import choose_part
from dspg.tables.formats.typed import from_columns, typed_column
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import is_number
from dspg.tables.table import Table
from dspg.tables.values.columns import Column
from dspg.tables.values.levels import MOST_LEVELS

_LATIN_1 = 1 << 2  # among a string's flags
_MOST_BYTES = 1 << 32  # of sequences, with no limit given


class _Object:
    """A node of the parsed file. The library's own conversion would drop missing codes and value labels."""

    def __init__(self, node: Any, encoding: str) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding
        self.kind, self.value = self.node.info.type.name, self.node.value
        self.attributes = dict(_Object(self.node.attributes, encoding).pairs()) if self.node.attributes else {}

    def pairs(self) -> Iterator[tuple[str, "_Object"]]:
        """The entries of a pairlist, in which R keeps attributes and the objects of an .RData file."""
        node = self.node
        while node.info.type.name == "LIST":
            symbol = node.tag.referenced_object or node.tag
            yield self._decoded(symbol.value) or "", _Object(node.value[0], self.encoding)
            node = node.value[1]

    def items(self) -> list["_Object"]:
        return [_Object(node, self.encoding) for node in self.value]

    def texts(self) -> list[str | None]:
        return [self._decoded(node) for node in self.value] if self.kind == "STR" else []

    def words(self, attribute: str) -> list[str]:
        return [text or "" for text in self.attributes[attribute].texts()] if attribute in self.attributes else []

    def numbers(self) -> np.ndarray:
        return np.ma.filled(np.ma.asarray(self.value).astype(np.float64), np.nan)

    @property
    def shape(self) -> tuple[int, int] | None:
        """None unless it is a data frame or a matrix."""
        if self.kind == "VEC" and "data.frame" in self.words("class") and "row.names" in self.attributes:
            rows = self.attributes["row.names"].value
            is_count = len(rows) == 2 and np.ma.is_masked(rows)  # R's short form for 1, 2, 3 and so on
            return abs(int(rows[1])) if is_count else len(rows), len(self.value)
        size = self.attributes["dim"].value if "dim" in self.attributes else []
        if self.kind in ("REAL", "INT", "LGL") and len(size) == 2:
            return int(size[0]), int(size[1])
        return None

    def _decoded(self, node: Any) -> str | None:
        if node.value is None:
            return None
        try:
            return node.value.decode("cp1252" if node.info.gp & _LATIN_1 else "utf-8")
        except UnicodeError:
            return node.value.decode(self.encoding, "replace")


def read_r(file: BinaryIO, options: ReadOptions, max_bytes: int | None) -> Table:
    parser = reader_library("rdata", "R").parser
    with damage_reported("R"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's name, which is not known
        expanders = _bounded(dict(parser.DEFAULT_ALTREP_MAP), max_bytes or _MOST_BYTES)
        parsed = parser.parse_data(file.read(), altrep_constructor_dict=expanders)
        tables = dict(_tables(_Object(parsed.object, options.encoding or "cp1252"), "", depth=2))
        if not tables:
            raise UnreadableTable(
                "The R file holds no data frame or matrix of numbers. "
                "Convert the object with as.data.frame or as.matrix, and save that with saveRDS."
            )
        ranked = sorted(tables, key=lambda name: -math.prod(tables[name].shape or ()))
        name, notices = choose_part(list(tables), ranked, options.sheet, "object")
        table = tables[name]
        rows, width = table.shape or (0, 0)
        check_shape(rows, width, max_bytes)
        if table.kind == "VEC":
            names, row_names = table.words("names"), table.words("row.names")
            columns = [_column(*each, rows) for each in zip(names, range(width), table.items(), strict=True)]
        else:
            values = table.numbers().reshape((rows, width), order="F")
            edges = table.attributes["dimnames"].items() if "dimnames" in table.attributes else []
            row_names, names = ([text or "" for text in edge.texts()] for edge in edges) if edges else ([], [])
            if not row_names and not names:
                return bare_table(values, None, options, notices)
            columns = [typed_column(names[j] if names else None, j, pa.array(values[:, j])) for j in range(width)]
        if len(row_names) == rows > 0:
            columns.insert(0, replace(typed_column("row_names", -1, pa.array(row_names)), names_rows=True))
    return from_columns(columns, options, notices)


def _bounded(expanders: dict[bytes, Callable[[Any], Any]], max_bytes: int) -> dict[bytes, Callable[[Any], Any]]:
    """R stores 1:1e9 as three numbers, and as.character of it as hardly more."""
    total = 0

    def counted(expand: Callable[[Any], Any], length: Callable[[Any], int]) -> Callable[[Any], Any]:
        def within_limit(state: Any) -> Any:
            nonlocal total
            total += 8 * abs(length(state))
            check_bytes(total, max_bytes)
            return expand(state)

        return within_limit

    for name in (b"compact_intseq", b"compact_realseq"):
        expanders[name] = counted(expanders[name], lambda state: int(state.value[0]))
    expanders[b"deferred_string"] = counted(expanders[b"deferred_string"], lambda state: len(state.value[0].value))
    return expanders


def _tables(item: _Object, name: str, depth: int) -> Iterator[tuple[str, _Object]]:
    """Each table under the name by which R would reach it, such as results$counts."""
    if item.shape:
        yield name, item
    elif depth and item.kind in ("LIST", "VEC"):
        keys = item.words("names") or [str(index + 1) for index in range(len(item.value))]
        for key, part in item.pairs() if item.kind == "LIST" else zip(keys, item.items(), strict=True):
            yield from _tables(part, f"{name}${key}" if name else key, depth - 1)


def _column(name: str, position: int, item: _Object, rows: int) -> Column:
    classes = item.words("class")
    if item.kind not in ("REAL", "INT", "LGL", "STR") or len(item.value) != rows:
        return Column.passed_over(name, position, rows, "lists or records")
    if item.kind == "STR":
        return typed_column(name, position, pa.array(item.texts(), pa.string()))
    if "factor" in classes:
        return _factor(name, position, item, is_ordered="ordered" in classes)
    values = _declared_values(item)
    cells = pa.array(values, from_pandas=True)
    if "Date" in classes or "POSIXct" in classes:
        seconds = np.floor(values * (86400 if "Date" in classes else 1))
        cells = pa.array(seconds, mask=~np.isfinite(seconds)).cast(pa.int64()).cast(pa.timestamp("s"))
        cells = cells.cast(pa.date32()) if "Date" in classes else cells
    elif item.kind == "LGL":
        cells = cells.cast(pa.bool_())
    column = typed_column(name, position, cells)
    if labels := item.attributes.get("labels"):
        return replace(column, value_labels=dict(zip(labels.numbers().tolist(), labels.words("names"), strict=False)))
    return column


def _declared_values(item: _Object) -> np.ndarray:
    """With NaN for the missing codes that the package haven brings along from SPSS."""
    if "integer64" in item.words("class"):  # whole numbers in the bits of doubles, the lowest being NA
        whole = item.value.view(np.int64)
        return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
    values = item.numbers()
    if codes := item.attributes.get("na_values"):
        values[np.isin(values, codes.numbers())] = np.nan
    if span := item.attributes.get("na_range"):
        low, high = span.numbers()
        values[(values >= low) & (values <= high)] = np.nan
    return values


def _factor(name: str, position: int, item: _Object, is_ordered: bool) -> Column:
    """An ordered factor with few levels is a rating. Any other holds labels."""
    levels, codes = item.words("levels"), item.numbers()
    if is_ordered and len(levels) <= MOST_LEVELS:
        if not all(map(is_number, levels)):
            column = typed_column(name, position, pa.array(codes, from_pandas=True))
            return replace(column, value_labels=dict(enumerate(levels, start=1)))
        return typed_column(name, position, pa.array(levels, pa.string()).take(_indices(codes)))
    return typed_column(name, position, pa.DictionaryArray.from_arrays(_indices(codes), pa.array(levels, pa.string())))


def _indices(codes: np.ndarray) -> pa.Array:
    return pa.array(codes - 1, from_pandas=True).cast(pa.int32())
