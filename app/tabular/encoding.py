"""Text files as people save them."""

import codecs
import io
from collections.abc import Iterator
from typing import BinaryIO

from app.core.errors import UnusableInput

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
MAX_LINE = 2**24


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that UTF-16's zero bytes give away."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) * 4 > len(start[:400]) and min(even, odd) * 4 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(data: bytes, known: str | None = None) -> str:
    """UTF-8, UTF-16 or Windows-1252, with every kind of line end made a newline."""
    marked = known or marked_encoding(data)
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise UnusableInput("The file is not text in UTF-8, UTF-16 or Windows-1252. Save it again as UTF-8.")


def utf8_lines(file: BinaryIO) -> Iterator[bytes]:
    """A large file's lines as UTF-8, one at a time. A hash exposes a wrong guess at the encoding."""
    buffered = file if isinstance(file, io.BufferedReader) else io.BufferedReader(file)  # type: ignore[type-var]
    encoding = marked_encoding(buffered.peek(400)) or "utf-8"
    text = io.TextIOWrapper(
        buffered, encoding, errors="replace" if "8" not in encoding else "surrogateescape"
    )
    while line := text.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise UnusableInput(f"The file has a line of more than {MAX_LINE:,} characters.")
        try:
            utf8 = line.encode()
        except UnicodeEncodeError:
            utf8 = line.encode(errors="surrogateescape").decode("cp1252", "replace").encode()
        yield utf8
