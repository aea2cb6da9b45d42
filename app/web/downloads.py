"""Files as streamed replies."""

from typing import Any

from fastapi.responses import StreamingResponse

from app.tabular.writing import MEDIA_TYPES, Download


def streamed(download: Download) -> StreamingResponse:
    headers = {"Content-Disposition": f'attachment; filename="{download.name}.{download.format}"'}
    return StreamingResponse(download.chunks, headers=headers, media_type=MEDIA_TYPES[download.format])


def file_route(*formats: str) -> dict[str, Any]:
    """The options of a route that replies with a file."""
    content: dict[str, Any] = {MEDIA_TYPES[name].partition(";")[0]: {} for name in formats}
    return {
        "response_class": StreamingResponse,
        "responses": {200: {"description": "The file", "content": content}},
    }
