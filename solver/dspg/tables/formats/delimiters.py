"""Which character separates the cells, and the rows that it gives."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dspg.tables.layout.grid import PADDING
from dspg.tables.spellings import is_number

if TYPE_CHECKING:
    from _csv import Reader

# In order of preference: a comma or a space is the likeliest to stand inside a cell.
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_ONE_COLUMN = "\x1f"
_QUOTED = re.compile('"[^"]*"')

METADATA = re.compile(r"![A-Za-z]+_\w")
"""Starts lines such as GEO's !Sample_title and !series_matrix_table_end."""


def split_rows(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split_plain_rows(block: str, delimiter: str) -> tuple[np.ndarray, pa.Array] | None:
    """Each line's length and the trimmed cells, as `split_rows` gives them but many times faster.

    None for a block that needs more care: with comments, control characters, or quotes that do more than wrap a cell.
    """
    if any(mark in block for mark in "#`\ufeff\x1a\0") or METADATA.search(block):
        return None
    lines = pc.split_pattern(pa.array([block.removesuffix("\n")], pa.string()), "\n").values
    if delimiter == " ":
        if not block.isascii() or any(mark in block for mark in "\v\f\x1c\x1d\x1e\x1f"):
            return None
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        rows = pc.split_pattern(lines, delimiter)
    cells = rows.values
    if '"' in block:
        # Every quote must be one of the two around a cell.
        wrapped = pc.and_(pc.starts_with(cells, '"'), pc.ends_with(cells, '"'))
        if 2 * (pc.sum(pc.and_(wrapped, pc.not_equal(cells, '"'))).as_py() or 0) != block.count('"'):
            return None
        cells = pc.ascii_trim(cells, '"')
    if any(space in block for space in PADDING if space not in ("\n", delimiter)) or '"' in block:
        cells = pc.utf8_trim(cells, PADDING)
    return np.diff(rows.offsets), cells


def detect_delimiter(lines: list[str], decimal_comma: bool) -> str:
    """The delimiter that splits most lines, and leaves the most text readable as numbers."""
    lines = [
        line for line in lines if line.strip() and not line.startswith("# ") and not METADATA.match(line.lstrip('"'))
    ]
    text = "".join(lines)
    candidates = [d for d in DELIMITERS.values() if d != " " and d in text]
    if decimal_comma and "," in candidates and '",' not in text and ',"' not in text:
        candidates.remove(",")
    splits = {d: rows for d in candidates if _mostly_split(rows := _sample_rows(lines, d), d)}
    digits = {d: _digits(rows) for d, rows in splits.items()}
    best = max(digits, key=digits.__getitem__, default=None)
    if best is not None and len(rivals := [d for d in digits if digits[d] > 0]) > 1:
        best = _steadier(best, rivals, lines)
    if best not in (None, ","):
        return best
    spaced = _sample_rows(lines, " ")
    if not _mostly_split(spaced, " ") or _digits(spaced) <= (digits[best] if best else 0):
        return best or _ONE_COLUMN
    if best is None:  # one column of "1 234" or "5 €" is not two
        return _ONE_COLUMN if len(spaced[0]) == 1 and all(is_number(line.strip()) for line in lines[1:]) else " "
    # Spaces beat commas only where the commas are decimal marks.
    cells = [cell for row in spaced if any(map(is_number, row)) for cell in row if "," in cell]
    same_width = len({len(row) for row in splits[best]}) == 1 and not is_number(spaced[0][-1])
    return " " if not same_width and 2 * sum(bool(is_number(cell)) for cell in cells) > len(cells) else ","


def _steadier(best: str, rivals: list[str], lines: list[str]) -> str:
    """Cells full of lists, as in 10;20;30, split into the most numbers, but into rows of every length."""

    def evenness(delimiter: str) -> float:
        counts = Counter(_QUOTED.sub("", line).count(delimiter) for line in lines)
        return max((rows for count, rows in counts.items() if count), default=0) / len(lines)

    shares = {delimiter: evenness(delimiter) for delimiter in rivals}
    rival = max(shares, key=shares.__getitem__)
    return rival if shares[rival] > max(0.6, shares[best] + (0 if rival == "\t" else 0.25)) else best


def _sample_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    rows = []
    with suppress(csv.Error):  # reported with its line once the file is read in earnest
        for row in split_rows(lines, delimiter):
            rows.append([cell.strip() for cell in row[:50]] or [""])
    return rows


def _mostly_split(rows: list[list[str]], delimiter: str) -> bool:
    """Judged by the rows with numbers, so that a long preamble does not count."""
    numeric = [row for row in rows if any(map(is_number, row))] or rows
    if delimiter == "\t" and all(sum(map(bool, row)) < 2 for row in rows):  # only stray tabs, at the ends of lines
        return False
    return 2 * sum(len(row) > 1 for row in numeric) >= len(numeric) > 0


def _digits(rows: list[list[str]]) -> float:
    """The share of the cells' text that is numbers, the delimiter counting as text."""
    cells = list(chain.from_iterable(rows))
    return sum(map(len, filter(is_number, cells))) / max(1, sum(map(len, cells)) + len(cells))
