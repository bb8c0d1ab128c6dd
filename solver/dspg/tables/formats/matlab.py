"""MATLAB's .mat files, up to version 7."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import scipy.io
import scipy.sparse

from dspg.errors import quoted
from dspg.tables.errors import UnreadableTable, check_bytes, check_shape, damage_reported, some
from dspg.tables.formats.arrays import bare_table
from dspg.tables.formats.parts import choose_part
from dspg.tables.options import ReadOptions
from dspg.tables.table import Table

_HEADER_BYTES, _COMPRESSED, _OPAQUE = 128, 15, 17
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")


def read_matlab(file: BinaryIO, options: ReadOptions, max_bytes: int | None) -> Table:
    with damage_reported("MATLAB"), warnings.catch_warnings():
        warnings.simplefilter("error")  # it warns of a variable that it cannot read, and goes on
        header = file.read(_HEADER_BYTES)
        order = "<" if header.endswith(b"IM") else ">"
        # Tables and strings are opaque objects, which only MATLAB can read.
        variables = [
            each for each in _unpacked_variables(file, order, max_bytes) if each[16 if order == "<" else 19] != _OPAQUE
        ]
        contents = [scipy.io.whosmat(io.BytesIO(header + variable))[0] for variable in variables]
        shapes = {
            name: shape
            for name, shape, kind in contents
            if kind.startswith(_NUMERIC) and len(shape) == 2 and math.prod(shape) > 1 and not name.startswith("__")
        }
        if not shapes:
            raise UnreadableTable(
                f"The MATLAB file has no matrix of numbers (found {some([each[0] for each in contents]) or 'none'}). "
                "Save one on its own, or write a table with writetable."
            )
        ranked = sorted(shapes, key=lambda name: (min(shapes[name]) == 1, -math.prod(shapes[name])))
        name, notices = choose_part(list(shapes), ranked, options.sheet, "matrix")
        check_shape(shapes[name][0], shapes[name][1], max_bytes)
        variable = next(
            variable for variable, about in zip(variables, contents, strict=True) if about[:2] == (name, shapes[name])
        )
        _check_parts(variable, order)
        matrix = scipy.io.loadmat(io.BytesIO(header + variable))[name]
        if scipy.sparse.issparse(matrix):
            matrix = scipy.sparse.csc_array(matrix)
            matrix.check_format()  # `toarray` trusts the indices
            matrix = matrix.toarray()
    if matrix.dtype.kind not in "biuf":
        raise UnreadableTable(f"The matrix {quoted(name)} holds {matrix.dtype.name} values; save real numbers.")
    return bare_table(matrix, None, options, notices)


def _unpacked_variables(file: BinaryIO, order: str, max_bytes: int | None) -> Iterator[bytes]:
    """Each variable is compressed on its own, and nothing states the size that it unpacks to."""
    total, rest = 0, memoryview(file.read())
    while len(rest) >= 8:
        kind, length = struct.unpack_from(f"{order}II", rest)
        room = max_bytes - total + 1 if max_bytes else 0
        unpacker = zlib.decompressobj()
        variable = unpacker.decompress(rest[8 : 8 + length], room) if kind == _COMPRESSED else bytes(rest[: 8 + length])
        check_bytes(total := total + len(variable), max_bytes)
        rest = rest[8 + length :]
        yield variable


def _check_parts(variable: bytes, order: str) -> None:
    """SciPy crashes on a part of a matrix whose type is not a number's."""
    position = 24  # after its tag and its flags
    while position < len(variable):
        kind, length = struct.unpack_from(f"{order}II", variable, position)
        is_short = kind >> 16  # then its length and its bytes share the tag
        if kind & 0xFFFF not in _NUMBER_TYPES:
            raise ValueError(f"a part has the type {kind & 0xFFFF}")
        position += 8 if is_short else 8 + length + -length % 8
