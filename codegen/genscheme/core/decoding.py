"""The text of a user's file, however an editor or a spreadsheet encoded it."""

import codecs
import contextlib
import io
import re
import tokenize
from collections.abc import Iterator

# UTF-32's marks begin like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _encodings(raw: bytes) -> Iterator[str]:
    yield from (encoding for mark, encoding in _MARKS.items() if raw.startswith(mark))
    if raw.count(0) > len(raw) / 4:
        yield "utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"
    with contextlib.suppress(SyntaxError):
        yield tokenize.detect_encoding(io.BytesIO(raw).readline)[0]


def decode(raw: bytes) -> str:
    for encoding in _encodings(raw):
        with contextlib.suppress(UnicodeError, LookupError):
            return raw.decode(encoding)
    # Byte by byte, so that one pasted Latin-1 character leaves the UTF-8 around it whole.
    return re.sub("[\udc80-\udcff]", _as_western, raw.decode("utf-8", "surrogateescape"))


def _as_western(escaped: re.Match[str]) -> str:
    byte = escaped[0].encode("utf-8", "surrogateescape")
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1")
