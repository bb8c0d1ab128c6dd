"""Users' files as tables of numbers: text, xlsx, Parquet, .npy and Matrix Market."""

from dspg.tables.errors import TableTooLarge, UnreadableTable
from dspg.tables.options import ReadOptions
from dspg.tables.reading import read_table
from dspg.tables.table import Table

__all__ = ["ReadOptions", "Table", "TableTooLarge", "UnreadableTable", "read_table"]
