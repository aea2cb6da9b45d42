"""Tables of any length as lines of text or as JSON, in bounded memory."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from app.core.text import compact_json, printable
from app.tabular.writing import Cell, Rows

Item = TypeVar("Item")


def _batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    remaining = iter(items)
    while some := list(itertools.islice(remaining, 1000)):
        yield some


def line_chunks(lines: Iterable[str]) -> Iterator[bytes]:
    for some in _batches(lines):
        yield ("\n".join(some) + "\n").encode()


def json_chunks(header: Sequence[str], rows: Rows) -> Iterator[bytes]:
    """A collection in the service's shape, with an object for each row."""
    yield b'{"items":['
    for at, some in enumerate(_batches(rows)):
        yield b",\n" * bool(at) + compact_json([dict(zip(header, row, strict=True)) for row in some])[1:-1]
    yield b'],"next":null}\n'


def aligned_lines(header: Sequence[str], rows: Callable[[], Rows]) -> Iterator[str]:
    """The rows are read twice: once for the columns' widths, and once to be written."""
    widths = [0] * len(header)
    for some in _batches(itertools.chain([header], rows())):
        columns = map(_shown, zip(*some, strict=True))
        widths = [max(width, *sizes) for width, (_, sizes) in zip(widths, columns, strict=True)]
    for some in _batches(itertools.chain([header], rows())):
        padded = map(_padded, zip(*some, strict=True), widths)
        yield from ("  ".join(cells).rstrip() for cells in zip(*padded, strict=True))


def _shown(column: Sequence[Cell]) -> tuple[list[str], list[int]]:
    """Each cell's text, and its width on a terminal."""
    texts = ["" if cell is None else str(cell) for cell in column]
    if (joined := "".join(texts)).isascii() and joined.isprintable():
        return texts, list(map(len, texts))
    from rich.cells import cell_len

    texts = list(map(printable, texts))
    return texts, list(map(cell_len, texts))


def _padded(column: Sequence[Cell], width: int) -> list[str]:
    return [text + " " * (width - size) for text, size in zip(*_shown(column), strict=True)]
