"""Tables whose variables are in rows: the signs of one, and turning it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from dspg.notice import Notice
from dspg.tables.errors import check_shape, some
from dspg.tables.naming import distinct_names
from dspg.tables.table import Table

_NAMES_JUDGED = 2000
_FEATURE = re.compile(
    r"ENS[A-Z]*[GTP]\d{6}|ILMN_\d|AFFX|\d+_(\w_)?at$|A_\d+_P\d|cg\d{8}|rs\d{3}|[NX][MRP]_\d|FBgn\d|WBGene\d|AT\dG\d{5}"
    r"|Y[A-P][LR]\d{3}[WC]|[a-z]{3}-(miR|let)-|[kdpcofgs]__|[0-9a-f]{32}$|[ACGT]{50}"
    r"|(?i:(z?otu|asv|gene|probe|taxon|transcript)[_ .-]?\d)"
).match
# Most gene symbols look like any other code, but a list of them holds some of the big families and the famous.
_SYMBOL = re.compile(
    r"(?i)((ZNF|ZFP|LINC|LOC|TMEM|CCDC|MIR|KRT|CXCL|CCL|MAPK|ABC[A-G]|ADAM|CDK|BRCA)\d+|(SLC|COL|CYP)\d+[A-Z]\d+"
    r"|RP[LS]\d+|C\d+orf\d+|Gm\d{4,}|\w+Rik|MT-\w+|HLA-\w+|A1BG|A2M|ACTB|GAPDH|TP53|EGFR|MYC|KRAS|PTEN|TSPAN6|XKR4)"
).fullmatch
_SAMPLE = re.compile(
    r"GSM\d|[SED]RR\d|TCGA[-.]|GTEX[-.]|(?i:.*\.(bam|sam|cel|fastq|fq)(\.gz)?$"
    r"|(sample|ctrl|control|(un)?treated|wt|ko|tumou?r|normal|.*[_.]rep)[_ .-]?\d+$)"
).match


def transposed(table: Table) -> Table:
    """The rows' names name the variables, and the header becomes a label column."""
    check_shape(0, len(table.values), None)
    names, notices = _row_names(table), list[Notice]()
    if names:
        names, notices = distinct_names([name or f"row_{row + 1}" for row, name in enumerate(names)])
    labels = {"column": table.variables} if table.variables else {}
    return Table(table.values.T, names or None, labels, table.warnings + notices)


def with_doubt_of_orientation(table: Table, known_as: str | None) -> Table:
    """`known_as` names a kind of file that has its variables in rows."""
    rows, columns = _row_names(table)[:_NAMES_JUDGED], (table.variables or [])[:_NAMES_JUDGED]
    if not table.values.size or table.is_symmetric or (rows and set(rows) == set(columns)):
        return table
    if known_as:
        sign = f"The columns are those of {known_as}"
    elif _share(_FEATURE, rows) > 0.5 or _share(_SYMBOL, rows) * len(rows) >= max(2, len(rows) / 50):
        sign = f"The rows are named like genes or taxa ({some(rows[:3])})"
    elif rows and _share(_SAMPLE, columns) > 0.5:
        sign = f"The columns are named like samples ({some(columns[:3])})"
    else:
        return table
    detail = (
        f"{sign}, so the variables may be in rows. As it was read, the network is that of the "
        f"{table.values.shape[1]} columns. For a network of the {len(table.values)} rows, set the option `transpose`."
    )
    return replace(table, warnings=[*table.warnings, Notice(code="variables_in_rows", detail=detail)])


def _row_names(table: Table) -> list[str]:
    """The first label column if it names rows rather than grouping them, or else a later one that holds words."""
    for index, cells in enumerate(table.labels.values()):
        top = cells[:_NAMES_JUDGED]
        if 2 * len(set(top)) > len(top) and (index == 0 or _share(re.compile(r"[^\W\d]").search, top) > 0.5):
            return cells
    return []


def _share(is_like: Callable[[str], object], names: Sequence[str]) -> float:
    return sum(bool(is_like(name[:200])) for name in names) / max(1, len(names))
