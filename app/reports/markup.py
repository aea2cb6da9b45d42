"""XML as text. Users' text gets in only through `leaf` and attributes, which escape it."""

import re

# What XML 1.0 cannot hold is written _xHHHH_, as in Office files. So is the underscore of text that
# looks like such an escape, which keeps two different ids apart.
_SPECIAL = re.compile(
    r'[&<>"\x00-\x1f\ud800-\udfff\ufffe\uffff]'
    r"|_(?=x[0-9A-Fa-f]{4}[_\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff])"
)
# A parser would turn bare tabs and line ends into spaces or other line ends.
_REFERENCES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"} | {c: f"&#{ord(c)};" for c in "\t\n\r"}


def _escaped(text: str) -> str:
    return _SPECIAL.sub(lambda found: _REFERENCES.get(found[0]) or f"_x{ord(found[0]):04X}_", text)


def opening(name: str, **attributes: str) -> str:
    written = "".join([f' {key}="{_escaped(value)}"' for key, value in attributes.items()])
    return f"<{name}{written}>"


def element(name: str, *children: str, **attributes: str) -> str:
    """The children are markup."""
    start = opening(name, **attributes)
    return f"{start}{''.join(children)}</{name}>" if children else f"{start[:-1]}/>"


def leaf(name: str, text: str | None) -> str:
    """An element that holds text, or nothing where there is none."""
    return element(name, _escaped(text)) if text else ""
