"""The files of SPSS, Stata and SAS, with their own missing codes and value labels."""

import warnings
from dataclasses import replace
from typing import Any, BinaryIO

import pyarrow as pa

from dspg.tables.errors import UnreadableTable, check_bytes, check_shape, damage_reported, reader_library
from dspg.tables.formats.typed import from_columns, typed_column
from dspg.tables.options import ReadOptions
from dspg.tables.table import Table
from dspg.tables.values.columns import Column

_FUNCTIONS = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_package(file: BinaryIO, options: ReadOptions, max_bytes: int | None, kind: str) -> Table:
    """The library itself turns declared missing values into empty cells, and dates into dates."""
    library = reader_library("pyreadstat", kind)
    function = getattr(library, _FUNCTIONS[kind])
    encoding = {"encoding": options.encoding} if options.encoding and kind != "SPSS portable" else {}

    def read(**settings: Any) -> Any:
        file.seek(0)
        try:
            return function(file, output_format="dict", **encoding, **settings)
        except (UnicodeError, library.ReadstatError) as error:
            if isinstance(error, UnicodeError) or "encoding" in str(error):
                raise UnreadableTable(
                    f"The {kind} file's text is not in the encoding that it states; set the option `encoding`."
                ) from error
            raise

    with damage_reported(kind), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about repeated names, which it numbers
        _, about = read(metadataonly=True)
        names, widths = about.column_names, about.variable_storage_width
        # Stata stores a long text once, however many rows show it.
        unbounded = {
            name
            for name in names
            if kind == "Stata" and about.readstat_variable_types[name] == "string" and widths[name] < 2
        }
        check_shape(about.number_rows or 0, len(names), max_bytes)
        # A file need not state its rows. One more than the limit allows shows that there are too many.
        most_rows = max_bytes // (8 * max(1, len(names))) + 1 if max_bytes and not about.number_rows else 0
        data, about = read(usecols=[name for name in names if name not in unbounded], row_limit=most_rows)
        rows = len(next(iter(data.values()), ()))
        check_shape(rows, len(names), max_bytes)
        columns = [
            replace(
                typed_column(name, position, pa.array(data.pop(name), from_pandas=True)),
                value_labels=_numeric_codes(about.variable_value_labels.get(name, {})),
            )
            if name in data
            else Column.passed_over(name, position, rows, "long texts")
            for position, name in enumerate(names)
        ]
        check_bytes(sum(column.cells.nbytes for column in columns if column.is_text), max_bytes)
    return from_columns(columns, options)


def _numeric_codes(labels: dict[Any, str]) -> dict[float, str]:
    return {code: word.strip() for code, word in labels.items() if not isinstance(code, str)}
