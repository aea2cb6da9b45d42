"""Which encoding a table is in. Windows-1252 fits almost any bytes, so it must also make sense of them."""

import codecs
import re

from app.core.errors import UnusableInput
from app.tabular.encoding import marked_encoding

_CHUNK = 2**20
_NOT_FOR_FILES = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7"}
_UTF8_LETTER = re.compile(rb"[\xc2-\xdd][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_LETTER = "[A-Za-zÀ-ÖØ-öø-ÿ]"
# What Mac Roman, DOS, Cyrillic, Central European, Turkish and Asian text turns into when read as Western.
_GARBLED = re.compile(
    rf"""(?=[^\x00-\x7f])(?:
        [\ufffdƒˆ˜ŽžŠšŸÐðÞþÝý¤¦¨¯¸]
      | [À-ÿ]{{4}} | (?<!\w)[À-ÿ]{{3}}(?!\w)
      | (?<=[a-z])[À-ÖØ-ÞŒ]
      | [‚†‡‰‹›¢£¥§©¬±³¹¶¼½¾÷•™]{_LETTER} | (?<={_LETTER})[‚†‡‰¢£¥§¬¼½¾]
      | (?<={_LETTER})[„…‘“”«»¡¿€®°]{_LETTER}
      | (?<={_LETTER})[–—][a-z]
      | (?<![A-Za-z])œ(?![iu])[a-z] | (?<=[a-z])œ(?![iu])
    )""",
    re.VERBOSE,
)
# Mac Roman's í is the apostrophe of Windows, so García reads as Garc'a.
# After a vowel, as in Xi'an, it is more likely an apostrophe.
_MAC_I = re.compile(rb"(?<=[A-Za-z][b-df-hj-np-tv-z])\x92(?!(?:s|t|d|ll|re|ve)\b)[a-z]")


def table_encoding(data: bytes, named: str | None, option: str) -> str:
    """An encoding in which all of the file can be read. A byte-order mark outranks one that is named."""
    given = _known(named, option) if named else None
    marked = marked_encoding(data)
    if stated := marked or given:
        if (line := _first_bad_line(data, stated)) is not None:
            raise UnusableInput(
                f"Line {line} is not {stated.removesuffix('-sig')} text, as "
                f"{'the start of the file' if marked else option} says it is. "
                "Save the file again as UTF-8."
            )
        return stated
    if (line := _first_bad_line(data, "utf-8")) is None:
        return "utf-8"
    settle = f"Save the file again as UTF-8, or name its encoding with {option}"
    if _UTF8_LETTER.search(data):
        raise UnusableInput(
            f"The file's encoding cannot be told, or it mixes two: some of it looks like UTF-8, "
            f"but line {line} is not. {settle}."
        )
    if not _reads_as_western(data):
        raise UnusableInput(
            f"The file's encoding cannot be told: line {line} is not UTF-8, and the text looks wrong as "
            f"Windows-1252. {settle}, such as cp1252, mac-roman, cp1250, cp1251 or cp850."
        )
    return "cp1252"


def assumption(encoding: str, named: str | None, option: str) -> list[str]:
    """What to tell the user of an encoding that `table_encoding` gave."""
    if encoding != "cp1252" or named:
        return []
    return [
        "The file is not UTF-8, and was read as Windows-1252. If accents look wrong, name its encoding "
        f"with {option}."
    ]


def _known(name: str, option: str) -> str:
    try:
        if (known := codecs.lookup(name).name) not in _NOT_FOR_FILES and "a".encode(known):
            return known
    except (LookupError, ValueError):
        pass
    raise UnusableInput(f"Give {option} an encoding such as utf-8, cp1252 or mac-roman.")


def _first_bad_line(data: bytes, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    lines = 1
    for at in range(0, len(data), _CHUNK):
        try:
            text = decoder.decode(data[at : at + _CHUNK], at + _CHUNK >= len(data))
        except UnicodeDecodeError as error:
            return lines + _line_ends(error.object[: error.start].decode(error.encoding, "replace"))
        except UnicodeError:
            return lines
        lines += _line_ends(text)
    return None


def _line_ends(text: str) -> int:
    return text.count("\n") or text.count("\r")


def _reads_as_western(data: bytes) -> bool:
    # Only old Mac programs end lines with a bare return, and they keep their letters in this range.
    if b"\r" in data and b"\n" not in data and re.search(rb"[\x80-\x9f]", data):
        return False
    if b"\r\n" not in data and b"\x92" in data and _MAC_I.search(data):
        return False
    chunks = (data[at : at + _CHUNK + 8] for at in range(0, len(data), _CHUNK))
    return not any(_GARBLED.search(c.decode("cp1252", "replace")) for c in chunks if not c.isascii())
