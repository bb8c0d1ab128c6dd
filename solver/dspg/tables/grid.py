"""The cells of a text file or a sheet as trimmed text, before anything is known of their meaning."""

from array import array
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dspg.tables.errors import UnreadableTable, check_shape

_BATCH_CELLS = 1 << 16
_PADDING = " \0\t\r\n\u00a0\u2009\u200b\u202f\u3000\ufeff"


@dataclass(frozen=True)
class Grid:
    """Rows of any length, empty ones left out. The cells lie end to end in one Arrow array."""

    cells: pa.Array
    starts: np.ndarray
    lengths: np.ndarray
    """Cells in each row."""
    reaches: np.ndarray
    """Cells in each row, up to its last one that is not empty."""
    numbers: np.ndarray
    """Each row's number in the file."""
    row_word: str
    delimiter: str | None
    """None for a sheet."""
    heading: list[str] | None
    """The cells of the last comment above the rows."""

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, row: int) -> list[str]:
        return self.cells.slice(self.starts[row], self.reaches[row]).to_pylist()

    def column(self, positions: int | np.ndarray, rows: slice) -> pa.Array:
        """Each row's cell at that position, or an empty one."""
        present = (positions >= 0) & (positions < self.reaches[rows])
        return self.cells.take(np.where(present, self.starts[rows] + positions, len(self.cells) - 1))

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.numbers[row]}"


class GridBuilder:
    """Moves rows into Arrow in batches, so that few cells are Python strings at any time."""

    def __init__(self, max_bytes: int | None) -> None:
        self._max_bytes = max_bytes
        self._batches: list[pa.Array] = []
        self._pending: list[str] = []
        self._lengths, self._reaches, self._numbers = array("q"), array("q"), array("q")
        self._seen = self._checked = 0

    @property
    def is_empty(self) -> bool:
        return not self._numbers

    def add(self, number: int, row: list[str]) -> None:
        length = len(row)
        while row and not row[-1].strip(_PADDING):
            row.pop()
        if row:
            self._pending += row
            self._lengths.append(length)
            self._reaches.append(len(row))
            self._numbers.append(number)
        self._seen += length or 1  # empty cells and rows count too: they take as long to read
        if self._seen - self._checked >= _BATCH_CELLS:
            self._flush()

    def finish(self, row_word: str, delimiter: str | None = None, heading: list[str] | None = None) -> Grid:
        if self.is_empty:
            raise UnreadableTable("The file holds no rows of data.")
        self._pending.append("")  # stands for every absent cell
        self._flush()
        lengths, reaches, numbers = map(np.asarray, (self._lengths, self._reaches, self._numbers))
        check_shape(0, int(reaches.max()), self._max_bytes)
        cells, self._batches = pa.concat_arrays(self._batches), []
        heading = heading and [cell.strip(_PADDING) for cell in heading]
        return Grid(cells, np.cumsum(reaches) - reaches, lengths, reaches, numbers, row_word, delimiter, heading)

    def _flush(self) -> None:
        check_shape(self._seen, 1, self._max_bytes)
        self._batches.append(pc.utf8_trim(pa.array(self._pending, pa.large_string()), _PADDING))
        self._pending, self._checked = [], self._seen
