"""Small files: designs, keys, checkpoints and receipts."""

import email
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from app.core.errors import UnusableInput
from app.core.validation import strict_json
from app.tabular.code_pages import table_encoding
from app.tabular.encoding import decode
from app.tabular.table import ReadOptions

MAX_DOCUMENT = 2**20


def read_text(path: Path, *, signed: bool = False) -> str:
    """A signature exposes a wrong guess at the encoding. Other text must make sense as Windows-1252."""
    with path.open("rb") as file:
        data = file.read(MAX_DOCUMENT + 1)
    if len(data) > MAX_DOCUMENT:
        raise UnusableInput(f"{path} is larger than the limit of {MAX_DOCUMENT:,} bytes.")
    try:
        return decode(data, None if signed else table_encoding(data, ReadOptions()))
    except UnusableInput as error:
        cause = str(error).partition(" Save ")[0]
        raise UnusableInput(f"{path}: {cause} Save it again as UTF-8.") from None


def parse_document(text: str, name: str = "This") -> Any:
    """JSON or TOML, told by content. Errors call it by this name."""
    if not text.strip():
        raise UnusableInput(f"{name} is empty.")
    try:
        return strict_json(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UnusableInput(f"{name} is neither a JSON object nor TOML: {error}.") from None
    except ValueError as error:
        raise UnusableInput(f"{name} {error}.") from None


def read_document(path: Path) -> Any:
    return parse_document(read_text(path), str(path))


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
    if not (text := read_text(path, signed=True).strip()):
        raise UnusableInput(f"{path} is empty.")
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


def read_fields(path: Path, name: str) -> list[str]:
    """Like `read_field`, but from a saved reply it takes that field wherever it occurs."""
    text = read_text(path, signed=True).strip()
    try:
        found = list(_values_of(strict_json(text), name)) if text.startswith(("{", "[")) else []
    except ValueError:
        found = []
    return found or [read_field(path, name)]


def _values_of(saved: Any, name: str) -> Iterator[str]:
    if isinstance(saved, dict):
        if isinstance(saved.get(name), str):
            yield saved[name]
        saved = list(saved.values())
    for item in saved if isinstance(saved, list) else ():
        yield from _values_of(item, name)
