"""How numbers and missing values are written. The patterns suit both Python's `re` and Arrow's RE2."""

import re

MISSING = frozenset(
    spelling
    for word in (
        *("", ".", "..", "...", "-", "--", "---", "–", "—", "?", "\\N"),
        *("NA", "N/A", "N.A.", "<NA>", "#NA", "#N/A", "#NULL!", "#NV", "NaN", "-NaN", "+NaN"),
        *("NULL", "(null)", "None", "nil", "missing", "(blank)"),
    )
    for spelling in (word, word.lower(), word.upper(), word.capitalize())
)

CURRENCY = "[$€£¥₹]"
_SPACE_GROUPING = "[ '’\u00a0\u2009\u202f]"
OTHER_MARK = {".": ",", ",": "."}


def number_pattern(mark: str) -> str:
    """A number with this decimal mark; the other mark, a space or an apostrophe may group its thousands."""
    decimal, other = re.escape(mark), re.escape(OTHER_MARK[mark])
    indian = "|(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    grouped = f"[1-9][0-9]{{0,2}}(?:(?:{other}[0-9]{{3}})+|(?:{_SPACE_GROUPING}[0-9]{{3}})+{indian})"
    plain = f"(?:[0-9]+(?:{decimal}[0-9]*)?|{decimal}[0-9]+)(?:[eE][-+−]?[0-9]+|[dD][-+][0-9]+)?"
    digits = f"(?:{plain}|{grouped}(?:{decimal}[0-9]*)?)"
    space, sign = "[ \u00a0\u202f]?", "[-+−–]?"
    return f"(?:{sign}{digits}(?:{space}(?:%|{CURRENCY}))?|(?:{sign}{CURRENCY}{space}|{CURRENCY}{space}{sign}){digits})"


ANY_NUMBER = f"(?:{number_pattern('.')}|{number_pattern(',')})"
_INFINITY = "(?i:[-+]?inf(?:inity)?)"
# Nearly a number: 12 kg, <0.5, (3.2), 0.31**. A column of these is a variable in need of cleaning.
DECORATED_NUMBER = f"[<>≤≥~≈(='\"]*[ ]?{ANY_NUMBER}(?:[-)*'\"]*|[ ]?[^0-9 _]{{1,6}})"
DATE_OR_TIME = (
    r"(?:[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}.*|[0-9]{1,2}:[0-9]{2}.*"
    r"|(?i:[0-9]{1,4}[-. ]*(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*))"
)

_PERIOD = r"(?:1[89]|2[01])[0-9]{2}(?:[-:./ ]?[QqMm]?[0-9]{1,4})?"  # 2001, 200101, 2001Q1

is_period = re.compile(f"{DATE_OR_TIME}|{_PERIOD}").fullmatch
# The first choice is only a short way through the second, for the commonest numbers.
is_number = re.compile(f"-?[0-9]+(?:[.,][0-9]+)?|{ANY_NUMBER}|{_INFINITY}").fullmatch
is_date = re.compile(DATE_OR_TIME).fullmatch


def rough_value(cell: str) -> float | None:
    """The value of a plainly written number, before the file's decimal mark is known."""
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else None
    except ValueError:
        return None
