"""Pairs the values of a per-block flag with the blocks, by name or in R's order."""

import re
from collections.abc import Sequence

from app.core.errors import UnusableInput
from app.core.text import counted, fold, listed, quoted
from app.planning.assign.roster import Block


def pair(flag: str, texts: Sequence[str], blocks: Sequence[Block], *, each: bool) -> list[list[str]]:
    """Each block's values: one, or with `each` one for every arm. `texts` are the flag's occurrences."""
    if blocks[0].label is None:
        raise UnusableInput(f"{flag} needs --block-column.")
    if any("=" in text for text in texts):
        return _by_name(flag, texts, blocks)
    rows = [row for text in texts for row in _unnamed_rows(text, each)]
    if len(rows) != len(blocks):
        hint = " Put commas between arms and semicolons between blocks: '2,3;1,4'." if each else ""
        raise UnusableInput(
            f"{flag} gives values for {counted(len(rows), 'block')}, but the roster has {len(blocks):,}: "
            f"{_labels(blocks)}.{hint}"
        )
    return rows


def _unnamed_rows(text: str, each: bool) -> list[list[str]]:
    between_blocks = ";" if each and ":" not in text else "[;,]"
    return [re.split("[,:]", row) for row in re.split(between_blocks, text)]


def _by_name(flag: str, texts: Sequence[str], blocks: Sequence[Block]) -> list[list[str]]:
    known = {fold(block.label or ""): block for block in blocks}
    given: dict[str, list[str]] = {}
    for text in texts:
        for name, values in _named_rows(flag, text, known):
            if fold(name) not in known:
                raise UnusableInput(
                    f"{flag} names block {quoted(name)}, but the roster's blocks are {_labels(blocks)}."
                )
            if fold(name) in given:
                raise UnusableInput(f"{flag} names block {quoted(name)} twice.")
            given[fold(name)] = values
    if left := [block for label, block in known.items() if label not in given]:
        raise UnusableInput(f"{flag} has no value for {counted(len(left), 'block')}: {_labels(left)}.")
    return [given[label] for label in known]


def _named_rows(flag: str, text: str, known: dict[str, Block]) -> list[tuple[str, list[str]]]:
    # A label that holds a comma or a semicolon can be given in a flag of its own.
    name, _, values = text.rpartition("=")
    if fold(name) in known:
        return [(name, re.split("[,:]", values))]
    rows: list[tuple[str, list[str]]] = []
    for piece in re.split("[;,]", text):
        name, named, values = piece.rpartition("=")
        if named:
            rows.append((name, []))
        elif not rows:
            raise UnusableInput(f"{flag}: {quoted(piece)} names no block. Name every block or none.")
        rows[-1][1].extend(values.split(":"))
    return rows


def _labels(blocks: Sequence[Block]) -> str:
    return listed(quoted(block.label) for block in blocks)
