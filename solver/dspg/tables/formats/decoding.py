"""Which encoding a text file is in."""

import codecs
import re
from typing import BinaryIO

from dspg.errors import quoted
from dspg.notice import Notice
from dspg.tables.errors import UnreadableTable

_PIECE_BYTES = 1 << 20
_MARKS = {  # UTF-32 comes first: its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FOREIGN_WORD = re.compile(rb"[^\s,;\"]{0,20}[\x80-\xff][^\s,;\"]{0,20}")
# Western text has an accent here and there. Other scripts fill whole words with high bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|(?<![A-Za-z])[\x80-\xff]{3}(?![A-Za-z])|[\x81\x8d\x8f\x90\x9d]")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")

STRAY_BYTES = "dspg-cp1252"
"""An error handler that reads as Windows-1252 what is not UTF-8, since edited files often hold both."""
codecs.register_error(STRAY_BYTES, lambda error: (error.object[error.start : error.end].decode("cp1252"), error.end))  # type: ignore[attr-defined]


def detect_encoding(file: BinaryIO) -> tuple[str, list[Notice]]:
    """With a notice, the encoding is a guess and needs the `STRAY_BYTES` handler."""
    head = file.read(4096)
    file.seek(0)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, []
    # Without a mark, UTF-16 shows as a zero byte beside each digit and separator.
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > max(len(high) / 3, 4 * low.count(0)):
            return encoding, []
    if len(_CONTROL.findall(head.rstrip(b"\0"))) > len(head) / 50:
        raise UnreadableTable("The file is neither text nor a known binary format; save the table as CSV or xlsx.")
    piece = _first_piece_not_utf8(file)
    file.seek(0)
    return ("utf-8", []) if piece is None else _legacy_encoding(piece)


def _first_piece_not_utf8(file: BinaryIO) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    while True:
        piece = file.read(_PIECE_BYTES)
        try:
            if not piece.isascii() or decoder.getstate()[0]:
                decoder.decode(piece, final=not piece)
        except UnicodeDecodeError as error:
            return error.object[max(0, error.start - 20) :]
        if not piece:
            return None


def _legacy_encoding(piece: bytes) -> tuple[str, list[Notice]]:
    """Nothing in a file names its code page. Numbers read the same in all, so only names and labels are at stake."""
    word = _FOREIGN_WORD.findall(piece[:64])[0]
    if _NOT_WESTERN.search(piece):
        readings = ", ".join(
            f"{quoted(word.decode(encoding, 'replace'))} in {encoding}"
            for encoding in ("cp1251", "cp1253", "shift_jis", "gbk", "euc_kr", "cp850")
        )
        raise UnreadableTable(
            f"The file is not UTF-8, and does not say its code page: one word reads {readings}. "
            "Set the option `encoding`, or save the file as UTF-8."
        )
    detail = (
        "The file is not UTF-8 and was read as Windows-1252. "
        f"If {quoted(word.decode('utf-8', STRAY_BYTES))} is misspelt, set the option `encoding`."
    )
    return "utf-8", [Notice(code="encoding_assumed", detail=detail)]
