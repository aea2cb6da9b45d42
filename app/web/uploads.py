"""A table sent as the raw body. It stays in memory: a list must never lie on disk in clear."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Query, Request

from app.core.errors import InvalidList, TooLarge, UnusableInput
from app.tabular.limits import MAX_BYTES, PastLimit
from app.tabular.table import ReadOptions
from app.web.bodies import read_body

UPLOAD_ROUTE: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "description": "A csv, tsv or xlsx file, told by content.",
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


@dataclass(frozen=True)
class Upload:
    data: bytes
    options: ReadOptions


async def _upload(
    request: Request,
    encoding: Annotated[str | None, Query(description="Such as cp1250, where it cannot be told.")] = None,
    sheet: Annotated[str | None, Query(description="The workbook's sheet to read.")] = None,
    delimiter: Annotated[str | None, Query(description="comma, semicolon, tab, pipe or space.")] = None,
    header_row: Annotated[int | None, Query(ge=1, description="The header's row.")] = None,
    multiline: Annotated[bool, Query(description="Quoted cells may run over several lines.")] = False,
) -> Upload:
    options = ReadOptions(encoding, sheet, delimiter, header_row, multiline, as_flags=False)
    return Upload(await read_body(request, MAX_BYTES), options)


Uploaded = Annotated[Upload, Depends(_upload)]


@contextmanager
def refusing_bad_tables() -> Iterator[None]:
    try:
        yield
    except PastLimit as error:
        raise TooLarge(str(error)) from None
    except UnusableInput as error:
        raise InvalidList(str(error)) from None
