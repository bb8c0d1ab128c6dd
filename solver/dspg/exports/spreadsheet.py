"""Names in CSV files, written so that a spreadsheet shows them as they are."""

import re
from collections.abc import Iterable

_FORMULA = re.compile(r"'*(\s*[-+=@]|[\t\r])")


def text_cell(name: str) -> str:
    """Quoted, and behind an apostrophe if a spreadsheet would take it for a formula."""
    return '"' + "'" * bool(_FORMULA.match(name)) + name.replace('"', '""') + '"'


def byte_order_mark(names: Iterable[str]) -> str:
    """Excel reads UTF-8 only after this mark. Files that are plain ASCII go without."""
    return "" if all(map(str.isascii, names)) else "\ufeff"
