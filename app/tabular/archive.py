"""The XML parts of an xlsx, streamed from memory within fixed bounds."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from xml.parsers import expat

from app.core.errors import UnusableInput
from app.tabular import limits
from app.tabular.limits import PastLimit

Attributes = dict[str, str]

_CHUNK = 2**16
_LONGEST_TAG = 2**22
_MOST_NAMES = 5_000
_DEEPEST = 100
_SMALL_PART = 2**25
_FAULTS = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError, RuntimeError)


@contextmanager
def _as_damage() -> Iterator[None]:
    """The cause is dropped, since a parser's own words may quote a cell."""
    try:
        yield
    except (*_FAULTS, ValueError, LookupError, ArithmeticError):
        raise damaged() from None


def damaged() -> UnusableInput:
    return UnusableInput("The workbook is damaged. Open it in a spreadsheet and save it again as xlsx.")


class _LocalNames(dict[str, str]):
    def __missing__(self, tag: str) -> str:
        self[tag] = name = tag.rpartition(":")[2]
        return name


class Archive:
    def __init__(self, data: bytes) -> None:
        if data.count(b"PK\x01\x02") > limits.MAX_PARTS:
            raise PastLimit(limits.MAX_PARTS, "parts in a workbook")
        with _as_damage():
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        entries = self._zip.infolist()
        # A size that lies gains nothing: zipfile stops at the stated size, and the checksum then fails.
        if sum(entry.file_size for entry in entries) > limits.MAX_UNPACKED:
            raise PastLimit(limits.MAX_UNPACKED, "bytes when unpacked")
        self.parts = {entry.filename.replace("\\", "/").lower(): entry for entry in entries}
        methods = {entry.compress_type for entry in entries}
        if len(self.parts) < len(entries) or methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise damaged()

    def size(self, part: str) -> int:
        with _as_damage():
            return self.parts[part].file_size

    def parse(
        self,
        part: str,
        start: Callable[[str, Attributes], object],
        end: Callable[[str], object] = len,
        text: Callable[[str], object] = len,
    ) -> Iterator[None]:
        """Calls the handlers with tags' local names, and pauses after each chunk."""
        names = _LocalNames()
        depth = fed = 0

        def opened(tag: str, attributes: Attributes) -> None:
            nonlocal depth
            depth += 1
            start(names[tag], attributes)

        def closed(tag: str) -> None:
            nonlocal depth
            depth -= 1
            end(names[tag])

        def refuse(*_: object) -> None:
            raise damaged()

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text, refuse
        with _as_damage(), self._zip.open(self.parts[part]) as file:
            while chunk := file.read(_CHUNK):
                parser.Parse(chunk)
                fed += len(chunk)
                unparsed = fed - parser.CurrentByteIndex
                if depth > _DEEPEST or len(parser.intern) > _MOST_NAMES or unparsed > _LONGEST_TAG:
                    raise damaged()
                yield
            parser.Parse(b"", True)
        yield

    def find(self, part: str, pattern: re.Pattern[bytes], most: int) -> list[tuple[bytes, ...]]:
        """The groups of each match within a tag. It is far quicker than parsing the part."""
        found: list[tuple[bytes, ...]] = []
        rest = b""
        with _as_damage(), self._zip.open(self.parts[part]) as file:
            while chunk := file.read(_CHUNK):
                whole, _, rest = (rest + chunk).rpartition(b">")
                found += pattern.findall(whole)
                if len(found) > most or len(rest) > _LONGEST_TAG:
                    raise damaged()
        return found

    def elements(self, part: str, *wanted: str) -> list[tuple[str, Attributes]]:
        """A small part's wanted tags, in order."""
        if self.size(part) > _SMALL_PART:
            raise PastLimit(_SMALL_PART, "bytes of styles or settings in a workbook")
        found: list[tuple[str, Attributes]] = []
        for _ in self.parse(part, lambda tag, given: found.append((tag, given)) if tag in wanted else None):
            if len(found) > 200_000:
                raise damaged()
        return found
