"""Answers in words: their numbers once `levels` gives the order, and the signs that a table holds some."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dspg.errors import listed, quoted
from dspg.notice import Notice
from dspg.tables.errors import some
from dspg.tables.options import ReadOptions
from dspg.tables.spellings import MISSING, is_date, is_number
from dspg.tables.values.cells import Fault
from dspg.tables.values.columns import Column

MOST_LEVELS = 12
_ROWS_JUDGED, _COLUMNS_JUDGED = 2000, 500
_NO_ANSWER = re.compile(
    r"(?i)(refus|declin|missing|not (applicable|asked|answered|ascertained)|no (answer|response)|inapplicable"
    r"|(don['’]?t|do not) know|prefer not|unknown|skipped|(n/?a|dk)$)"
)


def by_levels(column: Column, options: ReadOptions) -> np.ndarray | Fault | None:
    """None unless most of the column's answers are among the levels."""
    if not options.levels or (column.is_numeric and not column.value_labels):
        return None
    ranks = {_folded(level): rank for rank, level in enumerate(options.levels, start=1)}
    words, indices = column.words()
    missing = MISSING.union(options.missing_values)
    # A level may be spelt like a missing value, as in None, Mild, Severe.
    values = np.array([ranks.get(_folded(word), np.nan) for word in words])[indices]
    strange = np.isnan(values) & np.array([word not in missing for word in words])[indices]
    telling = np.array([word not in missing and not is_number(word) for word in words])[indices] & ~np.isnan(values)
    if np.isnan(values).all() or (strange.any() and not telling.any()) or strange.sum() > (~np.isnan(values)).sum():
        return None
    if not telling.any() and any(is_number(word) for word in words):
        return None
    if strange.any():
        row = int(strange.argmax())
        remedy = "Add such an answer to the option `levels`, or name it in the option `missing_values`."
        return Fault(row, f"{quoted(words[indices[row]])} is not among the levels", remedy)
    return values


def shared_answers(columns: list[Column]) -> list[Notice]:
    """Columns that draw on the same few words are most likely questions with one scale."""
    answers = {column.title: words for column in columns[:_COLUMNS_JUDGED] if (words := _few_words(column))}
    uses = Counter(word for words in answers.values() for word in words)
    sharing = [title for title, words in answers.items() if 2 * sum(uses[word] > 1 for word in words) > len(words)]
    if len(sharing) < 2:
        return []
    commonest = answers[max(sharing, key=lambda title: sum(uses[word] for word in answers[title]))]
    sharing = [title for title in sharing if 2 * len(answers[title] & commonest) >= len(answers[title])]
    scale = sorted(set().union(*(answers[title] for title in sharing)))
    detail = (
        f"The columns {some(sharing)} share the answers {some(scale, MOST_LEVELS)}. "
        "To make them variables, list the answers in the option `levels`, lowest first."
    )
    return [Notice(code="answers_in_words", detail=detail)] if len(sharing) > 1 else []


def labelled_codes(columns: list[Column], options: ReadOptions) -> list[Notice]:
    """What a file's own value labels say of the variables that were read by their codes."""
    coded, absent = list[str](), dict[str, str]()
    for column in columns:
        if not column.value_labels:
            continue
        held = sorted(pc.unique(column.cells).drop_null().to_pylist())
        held = [code for code in held if f"{code:.15g}" not in options.missing_values]
        words = {code: column.value_labels[code] for code in held if code in column.value_labels}
        words = {code: word for code, word in words.items() if word not in options.missing_values}
        absent |= {word: column.title for word in words.values() if _NO_ANSWER.match(word)}
        if len(words) > 1:
            shown = listed((f"{code:g} is {quoted(word, 30)}" for code, word in words.items()), 3)
            coded.append(f"{quoted(column.title)} ({shown})")
    notices = []
    if coded:
        detail = (
            f"Read by their codes: {listed(coded, 3)}. The option `labels` sets aside categories that have no order, "
            "and the option `levels` gives another order."
        )
        notices.append(Notice(code="value_labels", detail=detail))
    if absent:
        shown = listed(f"{quoted(word)} in {quoted(title)}" for word, title in absent.items())
        detail = (
            f"The codes for {shown} were read as numbers, since the file does not declare them missing. "
            "If they are, name these words in the option `missing_values`."
        )
        notices.append(Notice(code="suspected_missing_code", detail=detail))
    return notices


def _folded(word: str) -> str:
    return " ".join(word.lower().replace("’", "'").split())


def _few_words(column: Column) -> set[str]:
    if not (column.is_text or pa.types.is_dictionary(column.cells.type)):
        return set()
    cells = column.cells.slice(0, _ROWS_JUDGED).to_pylist()
    words = {str(cell) for cell in cells if cell is not None} - (MISSING - {"None"})
    if not 1 < len(words) <= min(MOST_LEVELS, len(cells) - 1) or all(is_number(w) or is_date(w) for w in words):
        return set()
    return words
