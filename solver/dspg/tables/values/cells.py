"""One column's cells as numbers, as labels, or as a fault."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dspg.errors import quoted
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import ANY_NUMBER, DATE_OR_TIME, DECORATED_NUMBER, MISSING, is_number
from dspg.tables.values.columns import Column
from dspg.tables.values.identifiers import is_identifier
from dspg.tables.values.numbers import matches, to_numbers, without


@dataclass(frozen=True)
class Fault:
    row: int | None
    complaint: str
    remedy: str


def interpret(column: Column, mark: str, options: ReadOptions, forced: bool) -> np.ndarray | Fault | None:
    """None if the column holds labels, which a `forced` one may not."""
    if column.is_numeric:
        is_double = column.cells.type == pa.float64()
        values = (column.cells if is_double else column.cells.cast(pa.float64(), safe=False)).to_numpy()
        if codes := [code for code, word in column.value_labels.items() if word in options.missing_values]:
            values = np.where(np.isin(values, codes), np.nan, values)
        return values if forced or not (np.isnan(values).all() or is_identifier(column.title, values)) else None
    if column.is_text:
        return _from_text(column, column.whole, mark, options, forced)
    if forced and pa.types.is_dictionary(column.cells.type):
        return _from_text(column, pa.array(column.labels(), pa.string()), mark, options, forced)
    if forced:
        holds = column.unread or column.cells.type
        return Fault(None, f"it holds {holds}, not numbers", "Leave it out of the option `numeric`.")
    return None


def _from_text(
    column: Column, cells: pa.Array, mark: str, options: ReadOptions, forced: bool
) -> np.ndarray | Fault | None:
    cells = without(cells, _missing(*options.missing_values))
    values = _numbers_unless_words(cells, mark)
    if not forced and is_identifier(column.title, values):
        return None
    if not forced and np.isnan(values).all() and not _measures(cells):
        return None
    if np.count_nonzero(np.isfinite(values)) == len(cells) - cells.null_count:
        return values
    if not forced and column.position == 0 and _is_mostly_names(cells, values):
        return None
    row = int((~np.isfinite(values) & cells.is_valid().to_numpy(zero_copy_only=False)).argmax())
    return _fault(row, cells[row].as_py(), mark)


@lru_cache(maxsize=1)
def _missing(*spellings: str) -> pa.Array:
    return pa.array([*MISSING, *spellings], pa.string())


def _numbers_unless_words(cells: pa.Array, mark: str) -> np.ndarray:
    """A long column of labels has few distinct cells, and these settle it."""
    top = cells.slice(0, 100)
    if len(cells) > 100 * len(top) and top.null_count < len(top) and not matches(top, ANY_NUMBER).any():
        encoded = pc.dictionary_encode(cells)
        return pa.array(to_numbers(encoded.dictionary, mark)).take(encoded.indices).to_numpy(zero_copy_only=False)
    return to_numbers(cells, mark)


def _measures(cells: pa.Array) -> bool:
    """Whether a column with no readable number is still one of measurements, such as '12 kg' or '<0.5'."""
    distinct, counts = pc.value_counts(cells.drop_null()).flatten()
    nearly = matches(distinct, DECORATED_NUMBER) & ~matches(distinct, DATE_OR_TIME)
    return bool(
        2 * counts.to_numpy()[nearly].sum() > len(cells) - cells.null_count or matches(distinct, ANY_NUMBER).any()
    )


def _is_mostly_names(cells: pa.Array, values: np.ndarray) -> bool:
    """Names, a few of which happen to read as numbers, like the gene 7105 or the ticker INF."""
    cells = cells.drop_null()
    few_numbers = 10 * np.count_nonzero(~np.isnan(values)) <= len(cells)
    distinct = len(pc.unique(cells)) == len(cells)
    return bool(few_numbers and distinct and matches(cells, DECORATED_NUMBER).mean() <= 0.1)


def _fault(row: int, cell: str, mark: str) -> Fault:
    declare = "Correct such a cell, or name it in the option `missing_values`."
    if not is_number(cell):
        return Fault(row, f"{quoted(cell)} is not a number", declare)
    if np.isinf(to_numbers(pa.array([cell], pa.string()), mark)[0]):
        return Fault(row, f"{quoted(cell)} is infinite", declare)
    return Fault(
        row,
        f"{quoted(cell)} is not written like the other numbers, whose decimal mark is {quoted(mark)}",
        "Use one decimal mark throughout, and one currency or percent sign in a column.",
    )
