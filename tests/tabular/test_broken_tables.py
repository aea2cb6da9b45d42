"""Seeded damage to sound files."""

import random
from collections import Counter

import pytest

from app.core.errors import UnusableInput
from tests.tabular.reading_support import ARM, SITE, read, repacked, workbook

ROWS = [["id", "arm", "site"], *([n, f"secret{n % 2}", "Zürich"] for n in range(1, 7))]
TEXT = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
BOOK = workbook(List=ROWS)
SCRAPS = [
    b"",
    b'"',
    b",",
    b";",
    b"\t",
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"<",
    b"-",
    b"9" * 12,
    b"e999",
    b"arm",
    b" ",
]


def damage(data, draw):
    for _ in range(draw.randint(1, 4)):
        at = draw.randint(0, len(data))
        scrap = draw.choice([*SCRAPS, draw.randbytes(1)])
        data = data[:at] + scrap + data[at + draw.choice([0, len(scrap), len(scrap), 30]) :]
    return data


FORMS = {
    "utf-8": lambda draw: damage(TEXT.encode(), draw),
    "utf-16": lambda draw: damage(TEXT.encode("utf-16"), draw),
    "scraps": lambda draw: b"".join(draw.choices(SCRAPS[:7] + SCRAPS[9:], k=draw.randint(0, 20))),
    "zip": lambda draw: damage(BOOK, draw),
    "xml": lambda draw: repacked(BOOK, lambda _, xml: damage(xml, draw) if draw.random() < 0.2 else xml),
}


def try_damaged(form, seeds):
    outcomes = Counter()
    for seed in seeds:
        draw = random.Random(seed)
        try:
            table, rows = read(FORMS[form](draw), draw.choice([(ARM, SITE), (SITE,), ()]))
        except UnusableInput as error:
            said = [str(error)]
            outcomes["refused"] += 1
        else:
            assert all(len(row.cells) == len(row.values) == len(table.header) for row in rows), seed
            said = table.ignored
            outcomes["read"] += 1
        assert all(text.endswith(".") and "secret" not in text for text in said), seed
    return outcomes


@pytest.mark.parametrize("form", FORMS)
def test_a_broken_file_gives_a_table_or_a_sentence_that_quotes_no_data(form):
    assert set(try_damaged(form, range(300))) == {"read", "refused"}


def test_stray_quotation_marks_never_cost_a_row():
    start = TEXT.index("\n") + 1
    edges = [at for at in range(start, len(TEXT)) if TEXT[at - 1] in ",\n" or TEXT[at] in ",\n"]
    for first in edges:
        for second in (at for at in edges if at >= first):
            try:
                _, rows = read(f'{TEXT[:first]}"{TEXT[first:second]}"{TEXT[second:]}')
            except UnusableInput:
                continue
            assert len(rows) == len(ROWS) - 1, (first, second)
