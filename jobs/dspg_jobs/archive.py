"""The format of every stored file: a JSON document whose arrays follow it as raw bytes.

    "DSPG" | format: uint32 | header length: uint64 | header | arrays        (little-endian)

The header is {"document": ..., "arrays": [{"path", "dtype", "shape", "offset"}]}. The document has null where
an array belongs, `path` leads there, and `offset` counts from the header's end. Arrays are in C order.
"""

import struct
from collections.abc import Collection
from typing import Any

import numpy as np
import orjson

from dspg_jobs.errors import UnreadableFile
from dspg_jobs.storage import Storage

FORMAT = 1
_MAGIC = b"DSPG"
_PREAMBLE = struct.Struct("<4sIQ")
# Small files come whole with the first read, which saves S3 round trips.
_FIRST_READ = 1 << 16

_Path = tuple[str | int, ...]


def _lift_arrays(value: Any, path: _Path, arrays: list[tuple[_Path, np.ndarray]]) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf":
            return value.tolist()
        arrays.append((path, np.asarray(value, order="C")))
        return None
    if isinstance(value, dict):
        return {name: _lift_arrays(item, (*path, name), arrays) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_lift_arrays(item, (*path, index), arrays) for index, item in enumerate(value)]
    return value


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def write_archive(storage: Storage, name: str, document: dict[str, Any]) -> int:
    """Store the document and return the file's size."""
    arrays: list[tuple[_Path, np.ndarray]] = []
    skeleton = _lift_arrays(document, (), arrays)
    entries, offset = [], 0
    for path, array in arrays:
        entries.append({"path": path, "dtype": array.dtype.str, "shape": array.shape, "offset": offset})
        offset += array.nbytes
    header = orjson.dumps({"document": skeleton, "arrays": entries}, option=orjson.OPT_SERIALIZE_NUMPY)
    head = _PREAMBLE.pack(_MAGIC, FORMAT, len(header)) + header
    storage.write(name, [memoryview(head), *(_bytes_of(array) for _, array in arrays)])
    return len(head) + offset


class _Reader:
    def __init__(self, storage: Storage, name: str) -> None:
        self._storage, self._name = storage, name
        start = memoryview(bytearray(_FIRST_READ))
        self._start = start[: storage.read_into(name, 0, start)]

    def fill(self, offset: int, buffer: memoryview) -> memoryview:
        if offset + buffer.nbytes <= self._start.nbytes:
            buffer[:] = self._start[offset : offset + buffer.nbytes]
        elif buffer.nbytes and self._storage.read_into(self._name, offset, buffer) < buffer.nbytes:
            raise UnreadableFile(f"the file {self._name} is cut short")
        return buffer


def read_archive(storage: Storage, name: str, skip: Collection[str] = ()) -> dict[str, Any]:
    """Load the document. The top-level fields in `skip` are left out, and their arrays are never read."""
    reader = _Reader(storage, name)
    magic, version, length = _PREAMBLE.unpack(reader.fill(0, memoryview(bytearray(_PREAMBLE.size))))
    if magic != _MAGIC:
        raise UnreadableFile(f"the file {name} is damaged")
    if version > FORMAT:
        raise UnreadableFile(f"the file {name} has format {version}, and this release reads {FORMAT}: upgrade it")
    try:
        header = orjson.loads(reader.fill(_PREAMBLE.size, memoryview(bytearray(length))))
    except orjson.JSONDecodeError:
        raise UnreadableFile(f"the file {name} is damaged") from None
    document = {field: value for field, value in header["document"].items() if field not in skip}
    for entry in header["arrays"]:
        if entry["path"][0] in skip:
            continue
        array = np.empty(entry["shape"], entry["dtype"])
        reader.fill(_PREAMBLE.size + length + entry["offset"], _bytes_of(array))
        parent: Any = document
        for step in entry["path"][:-1]:
            parent = parent[step]
        parent[entry["path"][-1]] = array
    return document
