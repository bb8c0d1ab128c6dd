"""MATLAB's .mat files, up to version 7."""

import math
import struct
import warnings
import zlib
from typing import BinaryIO

import scipy.io
import scipy.sparse

from dspg.errors import quoted
from dspg.tables.errors import UnreadableTable, check_bytes, check_shape, damage_reported, some
from dspg.tables.formats.arrays import bare_table
from dspg.tables.formats.parts import choose_part
from dspg.tables.options import ReadOptions
from dspg.tables.table import Table

_HEADER_BYTES, _COMPRESSED = 128, 15
_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")


def read_matlab(file: BinaryIO, options: ReadOptions, max_bytes: int | None) -> Table:
    with damage_reported("MATLAB"), warnings.catch_warnings():
        warnings.simplefilter("error")  # it warns of a variable that it cannot read, and goes on
        _check_unpacked_size(file, max_bytes)
        file.seek(0)
        contents = scipy.io.whosmat(file)
        shapes = {
            name: shape
            for name, shape, kind in contents
            if kind.startswith(_NUMERIC) and len(shape) == 2 and math.prod(shape) > 1 and not name.startswith("__")
        }
        if not shapes:
            raise UnreadableTable(
                f"The MATLAB file has no matrix of numbers (found {some([each[0] for each in contents])}). "
                "Save one on its own, or write a table with writetable."
            )
        ranked = sorted(shapes, key=lambda name: (min(shapes[name]) == 1, -math.prod(shapes[name])))
        name, notices = choose_part(list(shapes), ranked, options.sheet, "matrix")
        check_shape(shapes[name][0], shapes[name][1], max_bytes)
        file.seek(0)
        matrix = scipy.io.loadmat(file, variable_names=[name])[name]
        if scipy.sparse.issparse(matrix):
            matrix = scipy.sparse.csc_array(matrix)
            matrix.check_format()  # `toarray` trusts the indices
            matrix = matrix.toarray()
    if matrix.dtype.kind not in "biuf":
        raise UnreadableTable(f"The matrix {quoted(name)} holds {matrix.dtype.name} values; save real numbers.")
    return bare_table(matrix, None, options, notices)


def _check_unpacked_size(file: BinaryIO, max_bytes: int | None) -> None:
    """Each variable is compressed on its own, and nothing states the size that it unpacks to."""
    order, total = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">", 0
    while len(tag := file.read(8)) == 8:
        kind, length = struct.unpack(f"{order}II", tag)
        end, unpacker = file.tell() + length, zlib.decompressobj()
        while kind == _COMPRESSED and (piece := file.read(min(end - file.tell(), 1 << 14))):
            total += len(unpacker.decompress(piece))
            check_bytes(total, max_bytes)
        file.seek(end)
