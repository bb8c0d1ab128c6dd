"""Columns of text as numbers, a whole column at a time."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dspg.errors import quoted
from dspg.tables.errors import UnreadableTable
from dspg.tables.spellings import CURRENCY, OTHER_MARK, number_pattern

_SETTLED = 100  # with such a lead in votes, more cells with the same mark can tell nothing


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells the pattern matches whole."""
    return pc.match_substring_regex(cells, f"^(?:{pattern})$").fill_null(False).to_numpy(zero_copy_only=False)


def to_numbers(cells: pa.Array, mark: str) -> np.ndarray:
    """The cells' values, with NaN for a missing cell and for one that is not a number with this decimal mark."""
    if mark == "." or not any_has(cells, "."):
        try:
            return _floats(cells if mark == "." else pc.replace_substring(cells, ",", "."))
        except pa.ArrowInvalid:
            pass
    numbers = pc.if_else(matches(cells, number_pattern(mark)), cells, None)
    digits = pc.replace_substring(pc.replace_substring(numbers, OTHER_MARK[mark], ""), ",", ".")
    for pattern, replacement in (("[−–]", "-"), ("[dD]", "e"), ("[^-+.0-9eE]", "")):
        digits = pc.replace_substring_regex(digits, pattern, replacement)
    values = _floats(digits)
    percent, present = matches(numbers, ".*%"), ~np.isnan(values)
    # Among plain numbers 5% may mean 5 or 0.05, and amounts in two currencies do not compare: the odd ones are bad.
    if 2 * percent.sum() > present.sum():
        return np.where(percent, values / 100, np.nan)
    symbols = pc.extract_regex(numbers, f"(?P<symbol>{CURRENCY})").flatten()[0].drop_null()
    if len(pc.unique(symbols)) > 1:
        present &= ~matches(numbers, f".*{CURRENCY}.*") | matches(numbers, f".*[{symbols[0]}].*")
    return np.where(present & ~percent, values, np.nan)


def decimal_mark(columns: Sequence[pa.Array], place: Callable[[int, int], str], semicolons: bool) -> str:
    """The file's one decimal mark. 1,234 is read only where other cells show what its comma means."""
    if not semicolons and not any(any_has(cells, ",") for cells in columns):
        return "."
    votes: Counter[str] = Counter()
    grouping: set[str] = set()  # the decimal marks seen with their thousands separator
    doubtful: dict[str, tuple[int, int]] = {}
    for index, cells in enumerate(columns):
        present = [mark for mark in ".," if any_has(cells, mark)]
        if not present or (len(present) == 1 and votes[present[0]] > _SETTLED + votes[OTHER_MARK[present[0]]]):
            continue
        fits = {mark: matches(cells, number_pattern(mark)) for mark in ".,"}
        for mark, other in OTHER_MARK.items():
            certain = fits[mark] & ~fits[other]
            votes[mark] += int(certain.sum())
            if other in present and any_has(cells.filter(certain), other):
                grouping.add(mark)
        for mark in set(present) - doubtful.keys():
            either = fits["."] & fits[","] & matches(cells, f".*[{mark}].*")
            if either.any():
                doubtful[mark] = index, int(either.argmax())

    mark = "," if votes[","] > votes["."] else "."
    if votes[mark]:
        unsettled = None if mark in grouping else doubtful.get(OTHER_MARK[mark])
    else:  # semicolons come from countries where 1.234 may be a thousand and more
        unsettled = doubtful.get(",") or (doubtful.get(".") if semicolons else None)
    if unsettled:
        index, row = unsettled
        cell = columns[index][row].as_py()
        word, other_word = ("comma", "point") if "," in cell else ("point", "comma")
        raise UnreadableTable(
            f"{place(index, row)}: {quoted(cell)} is ambiguous. Set the option `decimal` to {word} if its {word} is "
            f"the decimal mark, or to {other_word} if it separates thousands."
        )
    return mark


def is_plain(cells: pa.Array, mark: str) -> bool:
    """Whether no cell has a currency, a percent sign or grouped thousands."""
    text = _text(cells)
    return text.isascii() and not any(sign in text for sign in f"{OTHER_MARK[mark]}%'$".encode())


def without(cells: pa.Array, spellings: pa.Array) -> pa.Array:
    """With null for each cell that is spelt so."""
    absent = pc.is_in(cells, spellings)
    return pc.if_else(absent, pa.scalar(None, pa.string()), cells) if absent.true_count else cells


def any_has(cells: pa.Array, character: str) -> bool:
    return character.encode() in _text(cells)


def _text(cells: pa.Array) -> bytes:
    """The cells end to end, which is quick to search."""
    _, offsets, text = cells.buffers()
    if text is None or len(cells) == 0:
        return b""
    bounds = memoryview(offsets).cast("B")[4 * cells.offset : 4 * (cells.offset + len(cells) + 1)].cast("i")
    return text[bounds[0] : bounds[-1]].to_pybytes()


def _floats(cells: pa.Array) -> np.ndarray:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
