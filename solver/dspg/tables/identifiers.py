"""Columns of numbers that identify rows instead of measuring something."""

import re

import numpy as np

_IDENTIFIER = re.compile(r"(?i:(.*[_ .-])?ids?|id[_ .-].*|uuid|idx|#|no\.|nr\.?)|.*[a-z](ID|Id)")
_DATE = re.compile(r"(?i)(.*[_ .-])?(date|datetime|timestamp)|date[_ .-].*|datum|fecha|yyyymm(dd)?")
# These are variables as often as not, so the values must also count upward.
_COUNTER = re.compile(
    r"(?i)(index|row|no|num|number|obs|observation|case|sample|subject|participant|patient|respondent|record"
    r"|trial|time|year|month|week|day)([_ .]?(no|nr|num|number)\.?)?"
)
_SURELY_COUNTING = 10


def is_identifier(name: str, values: np.ndarray) -> bool:
    """By name and content together: a column called ID that holds fractions is a variable."""
    known = values[~np.isnan(values)]
    if _DATE.fullmatch(name):
        return bool((np.abs(known) >= 1000).all())
    if _IDENTIFIER.fullmatch(name):
        return bool((known == np.rint(known)).all())
    if _COUNTER.fullmatch(name):
        return _counts(values, least=3)
    return name == "X" and counts_rows(values)  # R's name for row names that it has read back


def counts_rows(values: np.ndarray) -> bool:
    return _counts(values, least=_SURELY_COUNTING)


def _counts(values: np.ndarray, least: int) -> bool:
    return len(values) >= least and bool(values[0] == np.rint(values[0]) and (values[1:] == values[:-1] + 1).all())
