"""Values that stand apart from their column, as codes for a missing value do."""

from typing import NamedTuple

import numpy as np

from dspg.errors import listed, quoted
from dspg.notice import Notice
from dspg.tables.table import Table

# 77, 88, 97, 98, 99, 777, 888, 997 and so on, and 99.9, 99.99 and their like.
_CUSTOMARY = np.array(
    [
        *(int(digit * length) for digit in "678" for length in range(2, 9)),
        *(10**length - less for length in range(2, 10) for less in (1, 2, 3, 4)),
        *(round(10**length - less, 3) for length in range(2, 6) for less in (0.1, 0.01, 0.001)),
    ]
)
_MOST_CODES = 6  # at one end of a column
_COLUMNS_JUDGED, _ROWS_GLANCED = 2000, 2000
_SCALE_POINTS = 11


class _Suspects(NamedTuple):
    """The outermost values at one end of a column."""

    nearest: float
    """The one nearest to the rest."""
    distinct: int
    rows: int
    are_customary: bool


def suspected_codes(table: Table) -> list[Notice]:
    found: dict[float, list[int]] = {}
    ends = np.array([np.fmin.reduce(table.values), np.fmax.reduce(table.values)])
    for column in _worth_a_look(table.values, ends):
        top = table.values[:_ROWS_GLANCED, column]
        if len(top) < len(table.values) and np.isin(ends[:, column], top).all() and _has_no_gap(top):
            continue  # a rating scale, which need not be sorted whole
        for code in _codes(table.values[:, column]):
            found.setdefault(code, []).append(column)
    if not found:
        return []

    def titles(columns: list[int]) -> str:
        names = (quoted(table.variables[j]) if table.variables else str(j + 1) for j in sorted(columns))
        return f"column{'s' * (len(columns) > 1)} {listed(names, 3)}"

    codes = sorted(found, key=lambda code: -len(found[code]))
    shown = listed((f"{code:.15g} in {titles(found[code])}" for code in codes), 10, "; ")
    detail = (
        f"Read as a number, though it stands apart from the other values: {shown}. "
        "If it marks missing values, name it in the option `missing_values`."
    )
    return [Notice(code="suspected_missing_code", detail=detail)]


def _worth_a_look(values: np.ndarray, ends: np.ndarray) -> list[int]:
    """The columns whose lowest or highest value is customary, and then those where it repeats."""
    customary = np.isin(np.abs(ends), _CUSTOMARY).any(axis=0)
    repeated = np.any([(values == end).sum(axis=0, dtype=np.int32) > 1 for end in ends], axis=0)
    return [*np.flatnonzero(customary), *np.flatnonzero(repeated & ~customary)][:_COLUMNS_JUDGED]


def _has_no_gap(values: np.ndarray) -> bool:
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    return 1 < len(steps) < 2 * _SCALE_POINTS and bool((steps == 1).all())


def _codes(column: np.ndarray) -> list[float]:
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    customary = np.isin(np.abs(values), _CUSTOMARY)
    codes = []
    for order in (slice(None), slice(None, None, -1)):
        inward, times, usual = values[order], counts[order], customary[order]
        stop = len(inward)
        while stop > max(3, len(inward) - _MOST_CODES) and usual[stop - 1]:  # codes at the far end would widen the rest
            stop -= 1
        eligible = int(np.append((times > 1) | usual, False).argmin())
        for count in range(min(eligible, _MOST_CODES, stop - 1), 0, -1):
            suspects = _Suspects(float(inward[count - 1]), count, int(times[:count].sum()), bool(usual[:count].all()))
            if _stand_apart(suspects, np.sort(inward[count:stop]), int(times[count:].sum())):
                codes += inward[:count].tolist()
                break
    return codes


def _stand_apart(suspects: _Suspects, rest: np.ndarray, others: int) -> bool:
    """`rest` holds the column's other distinct values in order, which fill `others` rows."""
    code, low, high = suspects.nearest, float(rest[0]), float(rest[-1])
    gap, spread = max(low - code, code - high), high - low
    if suspects.are_customary and code < 0 and low >= code / 10:
        return True
    if len(rest) < 2 or not np.isfinite(spread):
        return False
    step = float(np.diff(rest).max())
    if suspects.are_customary and gap >= (10 if suspects.rows == 1 else 1 if others < 20 else 0.25) * spread:
        return gap > 3 * step
    if suspects.rows == 1 or others < 8 or (code == 0 and 2 * suspects.rows > others):
        return False
    is_scale = len(rest) <= _SCALE_POINTS and low in (0, 1) and step == 1 and spread == len(rest) - 1
    if code < 0 <= low and code == round(code) and (gap > 1 or len(rest) > 2 * _SCALE_POINTS):
        return is_scale or len(rest) > _SCALE_POINTS or gap >= spread
    if is_scale and low == 1 and code in (7, 8, 9):  # refused, don't know, no answer
        return gap > 2 or (gap == 2 and (code == 9 or suspects.distinct > 1))
    if is_scale:
        return gap >= max(spread, 4) and suspects.distinct <= 3
    return len(rest) > 2 and gap >= spread and gap > 10 * step and suspects.distinct <= 3
