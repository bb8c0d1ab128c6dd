"""Users' files as tables of numbers. `reading.py` is the place to start."""

from dspg.tables.errors import TableTooLarge, UnreadableTable
from dspg.tables.options import ReadOptions
from dspg.tables.reading import read_table
from dspg.tables.table import Table

__all__ = ["ReadOptions", "Table", "TableTooLarge", "UnreadableTable", "read_table"]
