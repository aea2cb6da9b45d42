"""Small files: designs, keys, checkpoints and receipts."""

import email
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from app.core.errors import UnusableInput
from app.core.validation import TOO_MANY_DIGITS, strict_json
from app.tabular.code_pages import assumption, table_encoding
from app.tabular.encoding import decode, marked_encoding
from app.tabular.packed_receipts import packed_in
from app.tabular.reading import read_file
from app.tabular.workbook import Workbook

MAX_DOCUMENT = 2**20


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_DOCUMENT + 1)
    if len(data) > MAX_DOCUMENT:
        raise UnusableInput(f"{path} is larger than the limit of {MAX_DOCUMENT:,} bytes.")
    return data


def read_text(path: Path) -> str:
    """For keys and signed text, which expose a wrong guess at the encoding by themselves."""
    data = read_bytes(path)
    try:
        return decode(data)
    except UnusableInput as error:
        raise UnusableInput(f"{path}: {error}") from None


def parse_document(text: str, name: str = "This") -> Any:
    """JSON or TOML, told by content. Errors call it by this name."""
    if not text.strip():
        raise UnusableInput(f"{name} is empty.")
    try:
        return strict_json(text) if text.lstrip().startswith("{") else _toml(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UnusableInput(f"{name} is neither a JSON object nor TOML: {error}.") from None
    except ValueError as error:
        raise UnusableInput(f"{name} {error}.") from None


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise ValueError(TOO_MANY_DIGITS) from None


def read_document(path: Path, encoding: str | None, flag: str) -> tuple[Any, list[str]]:
    """A file of JSON or TOML, and what was assumed about its encoding, which `flag` can name."""
    data = read_bytes(path)
    try:
        found = table_encoding(data, encoding, flag)
    except UnusableInput as error:
        raise UnusableInput(f"{path}: {error}") from None
    notices = [f"{path}: {sentence}" for sentence in assumption(found, encoding, flag)]
    return parse_document(decode(data, found), str(path)), notices


def _attached(text: str, name: str) -> str | None:
    """From a saved mail, the attachment that has this in its file's name."""
    if not re.search(r"^Content-Type: multipart/", text, re.IGNORECASE | re.MULTILINE):
        return None
    for part in email.message_from_string(text).walk():
        if name in (part.get_filename() or "") and isinstance(data := part.get_payload(decode=True), bytes):
            return data.decode(errors="replace").replace("\r\n", "\n")
    return None


def read_field(path: Path, name: str) -> str:
    """A file that holds one text, bare, as that field of a saved JSON reply, or attached to a mail."""
    if not (text := read_text(path).strip()):
        raise UnusableInput(f"{path} is empty.")
    if name == "receipt" and len(packed := packed_in(text)) == 1:
        return packed[0]
    text = _attached(text, name) or text
    if text.startswith(("{", '"')):
        try:
            saved = strict_json(text)
        except ValueError as error:
            raise UnusableInput(f"{path} {error}.") from None
        if isinstance(saved, dict) and isinstance(items := saved.get("items"), list) and len(items) == 1:
            saved = items[0]
        field = saved.get(name) if isinstance(saved, dict) else saved
        if not isinstance(field, str):
            raise UnusableInput(f"{path} has no field `{name}`.")
        text = field
    return "\n".join(line.rstrip(" \t") for line in text.strip().split("\n")) + "\n"


def read_receipts(path: Path) -> list[str]:
    """Like `read_field`, but it takes every receipt of a saved reply, or of an EDC system's export."""
    name = "receipt"
    if exported := _exported_receipts(read_file(path)):
        return exported
    text = read_text(path).strip()
    try:
        found = list(_values_of(strict_json(text), name)) if text.startswith(("{", "[")) else []
    except ValueError:
        found = []
    return found or [read_field(path, name)]


def _exported_receipts(data: bytes) -> list[str]:
    if data.startswith(b"PK\x03\x04"):
        book = Workbook(data)
        rows = (row for sheet in book.sheets for row in book.rows(sheet))
        return [receipt for row in rows for receipt in packed_in(" ".join(row.cells))]
    # They are plain ASCII, so whatever else the export holds need not be read rightly.
    return packed_in(data.decode(marked_encoding(data) or "ascii", "replace"))


def _values_of(saved: Any, name: str) -> Iterator[str]:
    if isinstance(saved, dict):
        if isinstance(saved.get(name), str):
            yield saved[name]
        saved = list(saved.values())
    for item in saved if isinstance(saved, list) else ():
        yield from _values_of(item, name)
