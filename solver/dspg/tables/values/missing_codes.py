"""Values that stand apart from their column, as codes for a missing value do."""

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
    repeated = np.any([((values == end).sum(axis=0, dtype=np.int32) > 1) & (end != 0) for end in ends], axis=0)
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
            rest = np.sort(inward[count:stop])
            if _stands_apart(inward[count - 1], times[:count].sum(), usual[count - 1], rest, times[count:].sum()):
                codes += inward[:count].tolist()
                break
    return codes


def _stands_apart(code: float, times: int, customary: bool, rest: np.ndarray, others: int) -> bool:
    """`code` is the suspect nearest to `rest`, the other distinct values in order, which fill `others` rows."""
    low, high = float(rest[0]), float(rest[-1])
    gap, spread = max(low - float(code), float(code) - high), high - low
    if customary and code < 0 and low >= code / 10:
        return True
    if len(rest) < 2 or code == 0:
        return False
    if customary and gap >= (10 if times == 1 else 1 if others < 20 else 0.25) * spread:
        return gap > 3 * np.diff(rest).max()
    if times == 1 or others < 8:
        return False
    is_scale = len(rest) <= _SCALE_POINTS and low in (0, 1) and bool((np.diff(rest) == 1).all())
    if code < 0 <= low and code == round(code) and (gap > 1 or len(rest) > 2 * _SCALE_POINTS):
        return is_scale or len(rest) > _SCALE_POINTS or gap >= spread
    if is_scale and low == 1 and code in (7, 8, 9):
        return gap >= 2 and (code > 7 or gap > 2)
    if len(rest) < 3:
        return is_scale and code in (8, 9)
    return gap >= spread * (1 if times > 2 else 3) and gap > 2 * np.diff(rest).max()
