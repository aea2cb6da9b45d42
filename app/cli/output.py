"""What commands print: tables for people, JSON for scripts. Users' text is never read as markup."""

import json
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from app.core.errors import UnusableInput
from app.core.text import printable


class Shape(StrEnum):
    TABLE = "table"
    JSON = "json"


As = Annotated[Shape, typer.Option("--format", help="A table for people, or JSON for scripts.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file.", dir_okay=False)]


def notice(text: str) -> None:
    print(text, file=sys.stderr)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, ensure_ascii=False))


def in_cell(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(
            f"{name}={in_cell(part)}"
            for name, part in value.items()
            if part is not None and name != "receipt"
        )
    if isinstance(value, list | tuple):
        nested = any(isinstance(item, Mapping) for item in value)
        return ("\n" if nested else ", ").join(map(in_cell, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else printable(str(value))


def print_table(header: Sequence[str] | None, rows: Iterable[Sequence[Any]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(show_header=header is not None, box=None, pad_edge=False)
    for name in header or ("", ""):
        table.add_column(Text(printable(name)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(in_cell(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    with console.capture() as drawn:
        console.print(table)
    # Each row is padded to the widest, which a file or a pager would show as empty lines.
    for line in drawn.get().split("\n")[:-1]:
        print(line.rstrip(" "))


def show(reply: Mapping[str, Any], shape: Shape, *, hide: Sequence[str] = ()) -> None:
    if shape is Shape.JSON:
        print_json(reply)
    else:
        print_table(
            None, ([name, value] for name, value in reply.items() if name not in hide and in_cell(value))
        )


def show_with_secret(reply: Mapping[str, Any], shape: Shape, name: str) -> None:
    show(reply, shape, hide=[name, "notice", "warnings"])
    if reply[name] is None:
        notice(f"Error: {reply['notice']}")
        raise typer.Exit(1)
    if shape is Shape.TABLE:
        # Outside the table, which would fold it.
        print(f"\n{reply[name]}")
        notice(f"That is the {name.replace('_', ' ')}. It is shown this once.")


def show_items(items: Iterable[Mapping[str, Any]], shape: Shape, columns: Sequence[str]) -> None:
    if shape is Shape.JSON:
        print_json({"items": list(items), "next": None})
    else:
        print_table(columns, ([item.get(column) for column in columns] for item in items))


@contextmanager
def working(what: str) -> Iterator[None]:
    """A spinner with the time so far, on a terminal only."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        progress.add_task(what, total=None)
        yield


def write_file(path: Path | None, chunks: Iterable[bytes]) -> None:
    """To standard output, or to a private file that appears whole or not at all."""
    if path is None:
        sys.stdout.flush()
        sys.stdout.buffer.writelines(chunks)
        return
    if path.exists() and not path.is_file():
        with path.open("wb") as device:
            device.writelines(chunks)
        return
    require_folder(path)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".sealedlot-") as folder:
        partial = Path(folder, "partial")
        partial.touch(mode=0o600)
        with partial.open("wb") as file:
            file.writelines(chunks)
        partial.replace(path)


def require_folder(path: Path | None) -> None:
    """Call this before a step that cannot be repeated, so that its result has somewhere to go."""
    if path is not None and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise UnusableInput(f"{path} cannot be written: its folder is missing or read-only.")


def check_output(path: Path | None, format: str | None, source: Path | None = None) -> None:
    """Refuse before the work is done, and never write over the file that it is made from."""
    if path is None:
        if format == "xlsx" and sys.stdout.isatty():
            raise UnusableInput("A workbook cannot be shown on a terminal. Give -o FILE.xlsx.")
    elif not path.exists():
        require_folder(path)
    elif source is not None and path.samefile(source):
        raise UnusableInput(
            f"-o names {source} itself, which is needed to repeat the draw. Choose another file."
        )


def present(items: list[dict[str, Any]], *columns: str) -> list[str]:
    """Those of these columns that any item has."""
    return [column for column in columns if any(column in item for item in items)]


def show_warnings(reply: Mapping[str, Any]) -> None:
    for warning in reply.get("warnings") or ():
        notice(f"Warning: {printable(warning)}")
