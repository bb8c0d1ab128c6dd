"""Columns of numbers that identify rows instead of measuring something."""

import re

import numpy as np

_NUMBERED = r"([_ .]?(no|nr|num|number)\.?)?"
_IDENTIFIER = re.compile(
    rf"(?i:(.*[_ .-])?ids?|id[_ .-].*|uuid|idx|#|no\.|nr\.?|(subject|participant|patient|respondent){_NUMBERED})"
    r"|.*[a-z](ID|Id)|(?i:(case|subj(ect)?|participant|patient|resp(ondent)?|record|user)id|seqn)"
)
_DATE = re.compile(r"(?i)(.*[_ .-])?(date|datetime|timestamp)|date[_ .-].*|datum|fecha|yyyymm(dd)?")
# These are variables as often as not, so the values must also count upward.
_COUNTER = re.compile(
    rf"(?i)(index|row|no|num|number|obs|observation|case|sample|record|trial|time|year|month|week|day){_NUMBERED}"
)
# These may name a rating too, so the values must also be long.
_CONTACT = re.compile(
    rf"(?i)(.*[_ .-])?((tele|cell)?phone|tel|mobile|fax|zip|(zip|post|postal)[_ .]?code|ssn|mrn){_NUMBERED}"
)
_BEYOND_CHANCE = 10  # rows


def is_identifier(name: str, values: np.ndarray) -> bool:
    """By name and content together: a column called ID that holds fractions is a variable."""
    if _are_dates(values):
        return True
    if _CONTACT.fullmatch(name):
        known = values[~np.isnan(values)]
        return _whole(known) and not (known < (500 if re.search("(?i)zip|post", name) else 10**5)).any()
    if _DATE.fullmatch(name):
        return not (np.abs(values) < 1000).any()
    if _IDENTIFIER.fullmatch(name):
        return _whole(values[~np.isnan(values)])
    if name != "X" and not _COUNTER.fullmatch(name):
        return False
    many, steps = len(values) >= _BEYOND_CHANCE, _steps(values)
    consecutive = len(steps) > 1 and _whole(values) and bool((steps == 1).all())
    if name == "X":  # R's name for row names that it has read back
        return many and consecutive
    return consecutive or counts_rows(values) or (many and _whole(values) and bool((steps > 0).all()))


def counts_rows(values: np.ndarray) -> bool:
    """Whether the values rise in equal steps."""
    if len(values) < _BEYOND_CHANCE:
        return False
    parts = map(_steps, (values[:_BEYOND_CHANCE], values))  # the first few settle nearly every column
    return all(0 < steps[0] < np.inf and np.allclose(steps, steps[0], rtol=1e-6, atol=0) for steps in parts)


def _are_dates(values: np.ndarray) -> bool:
    """Months or days written as 200112 or 20011231, under whatever name."""
    if ((values[:_BEYOND_CHANCE] < 180001) | (values[:_BEYOND_CHANCE] > 21001231)).any():
        return False
    known = values[np.isfinite(values)]
    if not _whole(known) or len(np.unique(known)) < 3:
        return False
    if len(known) < _BEYOND_CHANCE and abs(np.sign(_steps(known)).sum()) < len(known) - 1:
        return False
    months, days = np.divmod(known, 100) if known[0] > 10**7 else (known, 1)
    valid = (months > 180000) & (months < 210100) & (months % 100 >= 1) & (months % 100 <= 12)
    return bool((valid & (days >= 1) & (days <= 31)).all())


def _whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())


def _steps(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.diff(values)
