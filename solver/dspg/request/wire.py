"""A request's JSON, read without making a Python object of every number in its big arrays.

orjson reads the document. Before that, each long rectangular array of numbers is cut out, converted by
Arrow (which releases the GIL) and replaced by a marker. Any other array stays where it is, so that its
faults are reported by orjson or by validation.
"""

import json
import math
import re
import secrets
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from dspg.errors import InvalidProblem

_MAX_DEPTH = 32
LONG_ARRAY_BYTES = 1 << 17
_PIECE_BYTES = 1 << 20

# In valid JSON a quote that follows a letter closes a string, so a match never lies inside one.
_ARRAY_FIELD = re.compile(rb'[a-z]"[ \t\r\n]*+:[ \t\r\n]*+(?=\[)')
_SPACE = r"[ \t\r\n]*"
_NUMBER = r"(?:-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|null)"
_NOT_STRUCTURE = bytes(set(range(256)) - set(b"[],"))


def read_json(body: bytes, max_depth: int = _MAX_DEPTH) -> dict[str, Any]:
    """Parse strict JSON. Long numeric arrays become int64 if they hold only integers, else float64 (null is NaN)."""
    body = _as_utf8(body)
    arrays: dict[str, np.ndarray] = {}
    pieces: list[bytes] = []
    cuts: list[tuple[int, int]] = []  # where a marker ends in the shortened text, and its array in the body
    position = length = 0
    for start, end in _long_array_spans(body):
        if (array := _numeric_array(body[start:end])) is not None:
            marker = secrets.token_hex(16)
            arrays[marker] = array
            pieces += [body[position:start], orjson.dumps(marker)]
            length += len(pieces[-2]) + len(pieces[-1])
            position = end
            cuts.append((length, end))
    text = b"".join([*pieces, body[position:]])
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        offset = len(error.doc[: error.pos].encode())
        short, full = max((cut for cut in cuts if cut[0] <= offset), default=(0, 0))
        raise _broken(body, offset - short + full, error.msg) from None
    if not isinstance(document, dict):
        raise InvalidProblem("body", 'It must be a JSON object, such as {"samples": [[1, 2], [2, 1], [3, 5]]}.')
    _restore(document, arrays, levels=max_depth)
    return document


def _as_utf8(body: bytes) -> bytes:
    """Windows editors and PowerShell save JSON with a byte-order mark or in UTF-16."""
    encoding = json.detect_encoding(body)
    try:
        return body if encoding == "utf-8" else body.decode(encoding).encode()
    except UnicodeError:
        raise InvalidProblem("body", "It is not JSON text; send JSON encoded as UTF-8.") from None


def _long_array_spans(body: bytes) -> Iterator[tuple[int, int]]:
    """Where each field's array would lie if it held only numbers: up to the next key, or the object's end."""
    position = 0
    while len(body) - position >= LONG_ARRAY_BYTES and (field := _ARRAY_FIELD.search(body, position)):
        start = field.end()
        position = len(body)
        for stop in (b'"', b"}"):
            if (found := body.find(stop, start, position)) >= 0:
                position = found
        end = body.rfind(b"]", start, position) + 1
        if end - start >= LONG_ARRAY_BYTES:
            yield start, end


def _numeric_array(text: bytes) -> np.ndarray | None:
    import pyarrow as pa
    import pyarrow.compute as pc

    def as_string(data: bytes) -> pa.Array:
        offsets = np.array([0, len(data)], dtype=np.int64)
        return pa.Array.from_buffers(pa.large_string(), 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)])

    shape = _rectangular_shape(text) if text.isascii() else None
    if shape is None:
        return None
    grammar = _NUMBER
    for _ in shape:
        grammar = rf"\[{_SPACE}{grammar}{_SPACE}(?:,{_SPACE}{grammar}{_SPACE})*\]"
    if not pc.match_substring_regex(as_string(text), f"^{grammar}$")[0].as_py():
        return None

    integers = not any(mark in text for mark in (b".", b"e", b"E", b"n"))
    values = np.empty(math.prod(shape), dtype=np.int64 if integers else np.float64)
    position = filled = 0
    while position < len(text):
        end = text.find(b",", position + _PIECE_BYTES)
        end = len(text) if end < 0 else end
        piece = text[position:end].translate(None, b"[] \t\r\n").replace(b"null", b"nan")
        try:
            numbers = pc.split_pattern(as_string(piece), ",").values.cast(pa.from_numpy_dtype(values.dtype))
        except pa.ArrowInvalid:  # an integer beyond 64 bits
            return None
        values[filled : filled + len(numbers)] = np.from_dlpack(numbers)
        position, filled = end + 1, filled + len(numbers)
    return None if np.isinf(values).any() else values.reshape(shape)


def _rectangular_shape(text: bytes) -> tuple[int, ...] | None:
    """The shape, of at most three axes, whose brackets and commas are exactly those of the text."""
    structure = b"".join(
        text[start : start + _PIECE_BYTES].translate(None, _NOT_STRUCTURE)
        for start in range(0, len(text), _PIECE_BYTES)
    )
    axes = len(head := structure[:4]) - len(head.lstrip(b"["))
    if axes > 3:
        return None
    shape: tuple[int, ...] = ()
    item = b""
    for axis in range(1, axes + 1):
        first_length = structure.find(b"]" * axis) + axis - (axes - axis)
        count = max(1, (first_length - 1) // (len(item) + 1))
        shape, item = (count, *shape), b"[" + (item + b",") * (count - 1) + item + b"]"
    return shape if item == structure else None


def _restore(node: dict[str, Any] | list[Any], arrays: dict[str, np.ndarray], levels: int) -> None:
    """Put the arrays back in place of their markers, and refuse nesting that no request has."""
    if levels <= 0:
        raise _too_deep()
    if isinstance(node, dict):
        node.update({key: arrays[value] for key, value in node.items() if isinstance(value, str) and value in arrays})
    children = node.values() if isinstance(node, dict) else node
    if not {dict, list}.isdisjoint(map(type, children)):
        for child in children:
            if isinstance(child, dict | list):
                _restore(child, arrays, levels - 1)


def _too_deep() -> InvalidProblem:
    return InvalidProblem("body", "It is nested too deeply; a matrix is a list of rows of numbers.")


def _broken(body: bytes, offset: int, reason: str) -> InvalidProblem:
    if not body.strip():
        return InvalidProblem("body", "It is empty; send the request as a JSON object.")
    if "depth" in reason or "recursion" in reason:
        return _too_deep()
    if "UTF-8" in reason:
        return InvalidProblem("body", "It is not UTF-8 text; send JSON encoded as UTF-8.")
    if re.match(rb"(?i)-?(nan|inf)", body[offset : offset + 4]):
        reason = "JSON has no NaN or Infinity; write null for a missing value"
    line = body.count(b"\n", 0, offset) + 1
    column = offset - body.rfind(b"\n", 0, offset)
    return InvalidProblem("body", f"It is not valid JSON at line {line}, column {column}: {reason}.")
