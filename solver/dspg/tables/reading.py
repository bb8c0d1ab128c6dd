"""Recognise a file by its first bytes, unpack it, and hand it to its reader."""

import gzip
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, cast

from dspg.tables.errors import UnreadableTable, check_bytes, damage_reported
from dspg.tables.options import ReadOptions
from dspg.tables.table import Table

_SUPPORTED = "CSV, TSV, space-separated text, xlsx, Parquet, .npy or Matrix Market"
_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"\x89HDF|MATLAB \d": "an HDF5 or MATLAB file",
    rb"RD[ABX][23]\n|X\n\0\0": "an R data file",
    rb"\$FL[23]@|<stata_dta>": "an SPSS or Stata file",
    rb"ARROW1": "an Arrow (Feather) file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"%PDF-": "a PDF document",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed by something other than gzip",
    rb"(?s).{257}ustar": "a tar archive",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML page",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])': "JSON, which belongs in a request",
}


def read_table(path: str | os.PathLike[str], options: ReadOptions | None = None, max_bytes: int | None = None) -> Table:
    """Read a table, whatever the file is called.

    `max_bytes` bounds both the decompressed file and its cells as float64. Raises `UnreadableTable` or `TableTooLarge`.
    """
    options = options or ReadOptions()
    with _unpacked(path, max_bytes) as file:
        head = file.read(512)
        file.seek(0)
        # Each reader is imported when needed: Arrow, openpyxl and scipy.io are slow to load.
        if head.startswith(b"\x93NUMPY"):
            from dspg.tables.formats.arrays import read_npy as reader
        elif re.match(rb"(?i)[\s\xbb\xbf\xef\xfe\xff]*%%?MatrixMarket", head.replace(b"\0", b"")):
            from dspg.tables.formats.arrays import read_matrix_market as reader
        elif head.startswith(b"PAR1\x15"):
            from dspg.tables.formats.typed import read_parquet as reader
        elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            from dspg.tables.formats.workbook import read_workbook as reader
        else:
            for signature, kind in _OTHER_FORMATS.items():
                if re.match(signature, head):
                    raise UnreadableTable(f"The file is {kind}; save the table as {_SUPPORTED}.")
            from dspg.tables.formats.text import read_text as reader
        return reader(file, options, max_bytes)


@contextmanager
def _unpacked(path: str | os.PathLike[str], max_bytes: int | None) -> Iterator[BinaryIO]:
    with ExitStack() as stack:
        file: BinaryIO = stack.enter_context(open(path, "rb"))
        if not file.seekable():  # a pipe
            pipe, file = file, cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))
            shutil.copyfileobj(pipe, file)
        # Twice, since an HTTP client may compress a file that already was.
        for _ in range(2):
            file.seek(0)
            if file.read(2) != _GZIP:
                break
            file.seek(0)
            packed = stack.enter_context(gzip.open(file))
            file = cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))
            with damage_reported("gzip"):
                while piece := packed.read(1 << 20):
                    check_bytes(file.tell() + len(piece), max_bytes)
                    file.write(piece)
        check_bytes(file.seek(0, os.SEEK_END), max_bytes)
        file.seek(0)
        yield file
