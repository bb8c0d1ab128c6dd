"""Columns to a table: the variables side by side, the labels set aside, and every fault in one message."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from dspg.errors import listed, quoted
from dspg.notice import Notice
from dspg.tables.errors import Place, UnreadableTable, some
from dspg.tables.options import ReadOptions
from dspg.tables.table import Table
from dspg.tables.values.cells import Fault, interpret
from dspg.tables.values.columns import Column
from dspg.tables.values.finishing import finish_table
from dspg.tables.values.identifiers import counts_rows
from dspg.tables.values.levels import by_levels, labelled_codes, shared_answers
from dspg.tables.values.numbers import any_has, decimal_mark, is_plain
from dspg.tables.values.roles import Roles, assign_roles

_FAULTS_SHOWN, _COLUMNS_SHOWN = 10, 200


@dataclass(frozen=True)
class Source:
    """What a reader knows beside the columns."""

    place: Place
    notices: list[Notice] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    """The lines above the header."""
    delimiter: str | None = None


@dataclass
class _Sorted:
    """The columns by what their cells turned out to be."""

    values: np.ndarray
    """A row for each variable, and spare rows."""
    mark: str
    variables: list[Column] = field(default_factory=list)
    ranked: set[int] = field(default_factory=set)
    aside: list[Column] = field(default_factory=list)
    faults: list[tuple[Column, Fault]] = field(default_factory=list)


def build_table(columns: list[Column], options: ReadOptions, source: Source) -> Table:
    columns = [column for column in columns if column.name or not _is_blank(column)]
    if not columns:
        raise UnreadableTable("The file holds no rows of data.")
    if options.columns and (matrix := _as_a_whole(columns, options, source)):
        return matrix.chosen(options.columns, square=True)
    roles = assign_roles(columns, options, source.titles)
    found = _sort_out(roles, options, source)
    _refuse_faults(found, options, source.place)
    answers = shared_answers([column for column in found.aside if column.position not in roles.labels | roles.records])
    if not found.variables and (options.header is None or not found.aside):
        raise UnreadableTable(_why_no_numbers(roles.columns, answers))

    values = found.values[: len(found.variables)].T
    coded = labelled_codes([column for column in found.variables if column.position not in found.ranked], options)
    notices = [*source.notices, *roles.notices, *_set_aside(found.aside, roles), *answers, *coded]
    notices += _counters(found, roles.numeric | roles.wanted)
    names = [column.title for column in found.variables] if columns[-1].name is not None else None
    labels = {column.title: column.labels() for column in found.aside if not column.unread}
    in_rows = [each.name for each in roles.exporters if each.variables_in_rows and found.aside]
    options = options if roles.picks_rows else options.model_copy(update={"columns": []})
    return finish_table(Table(values, names, labels, notices), options, source.place, next(iter(in_rows), None))


def plain_variables(columns: list[Column], options: ReadOptions, source: Source) -> tuple[set[int], str]:
    """The positions of the text columns that are variables written in plain digits, and their decimal mark."""
    columns = [column for column in columns if column.name or not _is_blank(column)]
    found = _sort_out(assign_roles(columns, options, source.titles), options, source)
    plain = [each for each in found.variables if each.position not in found.ranked and is_plain(each.whole, found.mark)]
    # Between semicolons, a 1.234 further down is in doubt unless the mark has shown itself.
    is_settled = options.decimal or source.delimiter != ";" or any(any_has(each.whole, found.mark) for each in plain)
    return {column.position for column in plain if is_settled}, found.mark


def _is_blank(column: Column) -> bool:
    return column.is_text and not pc.any(pc.not_equal(column.cells, "")).as_py()


def _as_a_whole(columns: list[Column], options: ReadOptions, source: Source) -> Table | None:
    """A symmetric matrix, whose rows must be chosen together with its columns."""
    if len(columns) - len(columns[0].cells) in (0, 1):
        with suppress(UnreadableTable):
            table = build_table(columns, options.model_copy(update={"columns": []}), source)
            return table if table.is_symmetric else None
    return None


def _sort_out(roles: Roles, options: ReadOptions, source: Source) -> _Sorted:
    passed = roles.labels | (roles.records - roles.numeric)
    candidates = [column for column in roles.columns if not column.names_rows and column.position not in passed]
    mark = _decimal_mark([column for column in candidates if column.is_text], roles, options, source)
    found = _Sorted(np.empty((len(candidates), len(roles.columns[0].cells))), mark)
    for column in roles.columns:
        outcome: np.ndarray | Fault | None = None
        if column.names_rows or column.position in passed:
            pass
        elif column.name == "" and column.position not in roles.wanted and column is not roles.columns[0]:
            outcome = Fault(
                None, "", "Name or remove it. If a title was taken for the header, set the option `skip_rows`."
            )
        elif (outcome := by_levels(column, options)) is not None:
            found.ranked.add(column.position)
        else:
            outcome = interpret(column, mark, options, forced=column.position in roles.numeric)
            if outcome is None and column.position in roles.wanted:
                outcome = _if_numbers(interpret(column, mark, options, forced=True))
        if isinstance(outcome, Fault):
            found.faults.append((column, outcome))
        elif outcome is None:
            found.aside.append(column)
        else:
            found.values[len(found.variables)] = outcome
            found.variables.append(column)
    return found


def _if_numbers(outcome: np.ndarray | Fault | None) -> np.ndarray | None:
    return outcome if isinstance(outcome, np.ndarray) and not np.isnan(outcome).all() else None


def _decimal_mark(texts: list[Column], roles: Roles, options: ReadOptions, source: Source) -> str:
    if options.decimal:
        return {"point": ".", "comma": ","}[options.decimal]
    if source.delimiter != ";" and any(exporter.lists_choices for exporter in roles.exporters):
        return "."
    cells = [column.whole for column in texts]
    return decimal_mark(cells, lambda index, row: texts[index].at(source.place(row)), source.delimiter == ";")


def _refuse_faults(found: _Sorted, options: ReadOptions, place: Place) -> None:
    def worded(column: Column, fault: Fault) -> str:
        if fault.row is not None:
            return f"{column.at(place(fault.row))}: {fault.complaint}."
        if fault.complaint:
            return f"Column {quoted(column.title)}: {fault.complaint}."
        return f"Column {column.position + 1} has cells but no name in the header."

    faulty = [column for column, _ in found.faults]
    if faulty:
        sentences = [worded(*each) for each in found.faults[:_FAULTS_SHOWN]]
        if others := [column.title for column in faulty[_FAULTS_SHOWN:]]:
            sentences.append(f"There are faults in {some(others, _COLUMNS_SHOWN)} too.")
        sentences += dict.fromkeys(fault.remedy for _, fault in found.faults)
        sentences.append(
            "If a column is not a variable, name it in the option `labels`, or name those you want in the option "
            "`columns`."
        )
        sentences += [notice.detail for notice in shared_answers(faulty + found.aside) if not options.levels]
        raise UnreadableTable(" ".join(sentences))
    if options.levels and not found.ranked:
        hint = "".join(f" {notice.detail}" for notice in shared_answers(found.aside))
        raise UnreadableTable(f"No column holds the answers in the option `levels`; check their spelling.{hint}")


def _why_no_numbers(columns: list[Column], answers: list[Notice]) -> str:
    advice = [notice.detail for notice in answers] or [
        f"Column {quoted(column.title)} holds {column.unread}; give each variable a column of its own."
        for column in columns
        if column.unread
    ]
    usual = (
        "If the cells were split wrongly, set the option `delimiter`. For answers in words, set the option `levels`. "
        "For a table of names alone, set `header` to true or false."
    )
    return f"No column holds numbers (found {some([column.title for column in columns])}). {(advice or [usual])[0]}"


def _set_aside(aside: list[Column], roles: Roles) -> list[Notice]:
    def described(column: Column) -> str:
        note = "row names" if column.names_rows else column.unread and f"{column.unread}, not read"
        return quoted(column.title) + f" ({note})" * bool(note)

    detail = f"Set aside as labels, not variables: {listed(map(described, aside), 20)}."
    if any(column.position in roles.records - roles.labels for column in aside):
        detail += f" They include the bookkeeping of {roles.exporters[0].name}."
    if any(column.position not in roles.labels and _starts_with_a_number(column) for column in aside):
        detail += " The option `numeric` keeps a column of numbers."
    return [Notice(code="columns_set_aside", detail=detail)] if aside else []


def _starts_with_a_number(column: Column) -> bool:
    return not column.names_rows and (column.is_numeric or (column.is_text and column.cells[0].as_py().isdecimal()))


def _counters(found: _Sorted, asked_for: set[int]) -> list[Notice]:
    rows = zip(found.variables, found.values, strict=False)
    counters = [column.title for column, values in rows if column.position not in asked_for and counts_rows(values)]
    detail = f"Kept as a variable, though it only counts the rows: {some(counters)}. The option `labels` sets it aside."
    return [Notice(code="counting_column", detail=detail)] if counters else []
