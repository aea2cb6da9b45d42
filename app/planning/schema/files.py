"""A schema's columns, and its bytes in each format that has them."""

from collections.abc import Iterator, Sequence

from app.core.errors import UnusableInput
from app.core.text import first_repeat, fold, is_one_line, quoted
from app.design.design import Design
from app.planning.schema.schema import COLUMNS, Schema
from app.tabular.streaming import aligned_lines, json_chunks, line_chunks
from app.tabular.writing import Rows, table_chunks

MAX_BLANKS = 50
MAX_HEADING = 100


def headings(design: Design, blanks: Sequence[str]) -> list[str]:
    """A factor named like a fixed column gets a prefix, since renaming the factor would change its lists."""
    if len(blanks) > MAX_BLANKS:
        raise UnusableInput(f"The limit is {MAX_BLANKS} blank columns.")
    for name in blanks:
        if not fold(name) or not is_one_line(name) or len(name) > MAX_HEADING:
            raise UnusableInput(f"--blank takes a name: one line of 1 to {MAX_HEADING} characters.")
    factors = [f"factor_{f.name}" if fold(f.name) in COLUMNS else f.name for f in design.factors]
    header = [*COLUMNS, *factors, *(name.strip() for name in blanks)]
    if (repeat := first_repeat(header)) is not None:
        raise UnusableInput(f"Two columns would be named {quoted(repeat)}. Give one of them another name.")
    return header


def schema_chunks(schema: Schema, format: str, header: Sequence[str]) -> Iterator[bytes]:
    empty = (None,) * (len(header) - len(COLUMNS) - len(schema.design.factors))

    def rows() -> Rows:
        return ((*row, *empty) for row in schema.rows()) if empty else schema.rows()

    if format == "codes":
        return line_chunks(row[0] for row in schema.rows())
    if format == "table":
        return line_chunks(aligned_lines(header, rows))
    if format == "json":
        return json_chunks(header, rows())
    return table_chunks(format, header, rows(), "Schema")
