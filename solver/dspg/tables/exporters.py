"""What is known of the programs that export tables: how to tell their files, and which columns are not data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

_ENDS = 100  # an export's own columns stand among the first or the last so many


@dataclass(frozen=True)
class Exporter:
    """The patterns match whole names, in lower case and with nothing but letters, digits and #."""

    name: str
    marks: tuple[str, ...]
    """Each must match a column's name or a title, so that one ordinary name proves nothing. \\A is the first column."""
    bookkeeping: str
    bookkeeping_from: str = "(?!)"
    """This column and all after it are bookkeeping too."""
    variables_in_rows: bool = False
    names_its_rows: bool = False
    """Whether the first column must name each row. A column `gene` that only groups them proves nothing."""
    lists_choices: bool = False
    """Whether it writes 1,3 for two ticked boxes, which must not pass for a decimal comma."""


GENES = Exporter(
    "a table of genes",
    (
        r"\A#?(genes?|gene(id|name|symbol)s?|(ensembl|entrez)(gene)?(id)?|hugosymbol|transcript(id)?|targetid"
        r"|probe(set)?(id)?|idref)",
    ),
    r"start|end|(gene|transcript|effective|eff)?length|entrez(gene)?(id)?|chr(om(osome)?)?",
    variables_in_rows=True,
    names_its_rows=True,
)
EXPORTERS = (
    Exporter(
        "Qualtrics",
        ("durationinseconds|responseset|recordeddate|distributionchannel", "progress|finished|responseid|userlanguage"),
        r"(start|end|recorded)date|status|ipaddress|progress|durationinseconds|finished|response(id|set)|recipient.*"
        r"|external(data)?reference|location(latitude|longitude|accuracy)|distributionchannel|userlanguage"
        r"|emailaddress|q(recaptcha|relevantid|ballotbox|totalduration).*|.*\dtext|.*(first|last)click|.*pagesubmit"
        r"|.*clickcount|fl\d+do.*",
        lists_choices=True,
    ),
    Exporter(
        "LimeSurvey",
        ("submitdate.*|datesubmitted", "lastpage.*|startlanguage.*"),
        r"(id)?(responseid)?|submitdate.*|date(submitted|started|lastaction|stamp.*)|lastpage.*|start(language|date).*"
        r"|(seed)+|(token)+|ipaddr.*|ref(errer)?url.*|totaltime|(group|question)time.*|.*\d(other|comment)",
        bookkeeping_from="interviewtime.*",
    ),
    Exporter("REDCap", ("redcap.+",), r"recordid|redcap.+|.+(complete|timestamp)"),
    Exporter("REDCap", (r"\A(record|study)id", ".*complete"), r".*(complete|timestamp)|repeatinstance"),
    Exporter(
        "SurveyMonkey",
        ("respondentid", "collectorid"),
        r"(respondent|collector)id|(start|end)date|(ip|email)address|customdata\d*",
    ),
    Exporter("mothur", ("label", "numotus"), r"label|group|numotus"),
    Exporter("PLINK", ("fid", "iid", "pat", "mat"), r"fid|iid|pat|mat"),
    GENES,
    Exporter(
        "a table of taxa",
        (r"\A#?((otu|asv)(id)?|featureid|taxon|taxa|cladename)|taxonomy|consensuslineage",),
        r"(ncbi)?taxid|confidence",
        variables_in_rows=True,
        names_its_rows=True,
    ),
    Exporter(
        "a table of genomic features",
        ("#?(chr|chrom|chromosome|seqnames)", "(chrom|tx)?start", "(chrom|tx)?end|stop"),
        r"#?(chr|chrom|chromosome|seqnames)|(chrom|tx)?(start|end)|stop|strand|length|width",
        variables_in_rows=True,
    ),
    Exporter("GCT", ("#1[23]", r"\A(name|id)"), r"description", variables_in_rows=True),
    Exporter(
        "DESeq",
        ("basemean", "log2foldchange"),
        r"basemean[ab]?|(log2)?foldchange|lfcse|stat|pval(ue)?|padj",
        variables_in_rows=True,
    ),
)


def recognise(names: Sequence[str]) -> list[Exporter]:
    ends = names if len(names) <= 2 * _ENDS else [*names[:_ENDS], *names[-_ENDS:]]
    lines = "\n".join(map(_plain, ends))
    return [each for each in EXPORTERS if all(re.search(f"(?m)^(?:{mark})$", lines) for mark in each.marks)]


def bookkeeping(exporter: Exporter, names: Sequence[str]) -> set[int]:
    """The indices of the names under which the exporter keeps its own records."""
    own, last = re.compile(exporter.bookkeeping), re.compile(exporter.bookkeeping_from)
    plain = [_plain(name) for name in names]
    tail = next((index for index, name in enumerate(plain) if last.fullmatch(name)), len(plain))
    return {index for index, name in enumerate(plain) if index >= tail or (name and own.fullmatch(name))}


def _plain(name: str) -> str:
    """R and SPSS respell names, as in Duration..in.seconds. and Duration__in_seconds_."""
    return re.sub(r"[^\w#]|_", "", name[:200].lower())
