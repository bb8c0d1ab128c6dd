"""Whether a first row of numbers is data or column names, such as years, wavelengths or pandas' 0, 1, 2."""

from itertools import pairwise, zip_longest

import numpy as np

from dspg.tables.errors import UnreadableTable, some
from dspg.tables.spellings import is_date, is_number, rough_value


def numbers_are_names(rows: list[list[str]], place: str) -> bool:
    """True where an empty corner shows it, False where the row is like the others; otherwise a refusal."""
    if len(rows) < 2:
        return False
    columns = [column for column in zip_longest(*rows, fillvalue="") if any(column)]
    corner, *row_names = columns[0]
    names = [column[0] for column in columns[1:]]
    if not corner and names == row_names:
        return True
    indexed = not corner and all(row_names) and could_name_rows(row_names)
    numeric = [column for column in columns[indexed:] if rough_value(column[0]) is not None]
    values = np.array([[rough_value(cell) for cell in column] for column in numeric], dtype=float).T
    unlike = bool(numeric) and _unlike_the_rest(values[0], values[1:])
    if indexed and unlike:
        return True
    named_dates = any(column[0] and not is_date(column[0]) and all(map(is_date, column[1:])) for column in columns)
    if indexed or unlike or named_dates:
        raise UnreadableTable(
            f"{place} holds numbers ({some([cell for cell in rows[0] if cell])}) that may be column names; "
            "set the option `header` to true if they are, or to false if they are data."
        )
    return False


def could_name_rows(cells: list[str]) -> bool:
    """Words, or rising row numbers, which have gaps once rows were filtered out."""
    if not any(map(is_number, cells)):
        return True
    whole = all(cell.isdecimal() and len(cell) < 19 for cell in cells)
    return whole and all(int(first) < int(second) for first, second in pairwise(cells))


def _unlike_the_rest(first: np.ndarray, rest: np.ndarray) -> bool:
    known = np.isfinite(rest)
    if len(set(first)) < len(first) or not known.any() or not np.isfinite(first).all():
        return False
    with np.errstate(all="ignore"):
        fractional = rest[known] != np.rint(rest[known])
        if len(first) > 1 and (first == np.rint(first)).all() and fractional.mean() >= 0.6 and len(fractional) > 2:
            return True
        if len(first) > 2 and _evenly_spaced(first) and np.mean([_evenly_spaced(row) for row in rest]) < 0.2:
            return True
        low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
        far = (first > high + 2 * (high - low)) | (first < low - 2 * (high - low))
        ordered = len(first) > 2 and abs(np.sign(np.diff(first)).sum()) == len(first) - 1
    years = len(first) > 1 and all(value in range(1900, 2100) for value in first)
    return bool(far.mean() >= 0.75 and (len(rest) >= 5 or years or (ordered and len(rest) >= 3)))


def _evenly_spaced(row: np.ndarray) -> bool:
    steps = np.diff(row)
    return bool(steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0))
