"""An xlsx's sheets and their rows."""

import posixpath
from collections.abc import Iterator
from dataclasses import dataclass

from app.core.errors import UnusableInput
from app.tabular import limits
from app.tabular.archive import Archive, damaged
from app.tabular.cell_formats import CellStyle, number_format, text_format
from app.tabular.limits import PastLimit
from app.tabular.merged_cells import MERGED, MergedCells
from app.tabular.sheet_xml import Hidden, SharedTexts, SheetRows
from app.tabular.table import Row

_TRUE = ("1", "true")


@dataclass(frozen=True)
class Sheet:
    name: str
    part: str
    hidden: bool


class Workbook:
    def __init__(self, data: bytes) -> None:
        self._archive = archive = Archive(data)
        main = _of_kind(self._links(""), "officeDocument")
        if not main or not main.endswith(".xml") or not archive.elements(main, "workbook"):
            raise UnusableInput("The file is a zip, but not an xlsx workbook. Save it as xlsx or csv.")
        links = self._links(main)
        tags = archive.elements(main, "sheet", "workbookPr", "calcPr")
        settings = {name: value for tag, given in tags if tag != "sheet" for name, value in given.items()}
        self._uncalculated = settings.get("fullCalcOnLoad") in _TRUE
        self.sheets = _sheets([given for tag, given in tags if tag == "sheet"], links)
        self._formats = self._read_formats(_of_kind(links, "styles"), settings.get("date1904") in _TRUE)
        self._texts = self._read_texts(_of_kind(links, "sharedStrings"))

    def rows(self, sheet: Sheet, hidden: Hidden | None = None) -> Iterator[Row]:
        """Rows that hold anything, hidden and filtered ones too, without their trailing empty cells."""
        reader = SheetRows(self._texts, self._formats, self._uncalculated, hidden or Hidden())
        merged = MergedCells(self._archive.find(sheet.part, MERGED, limits.MAX_ROWS))
        for _ in self._archive.parse(sheet.part, reader.start, reader.end, reader.text):
            yield from map(merged.filled, reader.rows)
            reader.rows.clear()

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to, by the reference's id."""
        folder, name = posixpath.split(part)
        if (listing := posixpath.join(folder, "_rels", f"{name}.rels")) not in self._archive.parts:
            return {}
        return {
            link.get("Id", ""): (
                posixpath.basename(link.get("Type", "")),
                posixpath.normpath(posixpath.join(folder, link.get("Target", ""))).lstrip("/").lower(),
            )
            for _, link in self._archive.elements(listing, "Relationship")
        }

    def _read_formats(self, part: str | None, from_1904: bool) -> dict[str, CellStyle]:
        codes: dict[str, str | None] = {}
        ids: list[str] = []
        section = ""
        wanted = ("numFmts", "numFmt", "cellStyleXfs", "cellXfs", "xf", "dxfs")
        for tag, given in self._archive.elements(part, *wanted) if part else []:
            if tag == "numFmt" and section == "numFmts":
                codes[given.get("numFmtId", "")] = given.get("formatCode")
            elif tag == "xf" and section == "cellXfs":
                ids.append(given.get("numFmtId", "0"))
            elif tag not in ("numFmt", "xf"):
                section = tag
        if not all(key.isdecimal() and len(key) < 10 for key in ids):
            raise damaged()
        formats = {key: number_format(int(key), codes.get(key), from_1904) for key in set(ids)}
        return {
            str(style): CellStyle(formats[key], *text_format(codes.get(key))) for style, key in enumerate(ids)
        }

    def _read_texts(self, part: str | None) -> list[str]:
        reader = SharedTexts()
        if part in self._archive.parts:
            if self._archive.size(part) > limits.MAX_SHARED_BYTES:
                raise PastLimit(limits.MAX_SHARED_BYTES, "bytes of distinct texts in a workbook")
            for _ in self._archive.parse(part, reader.start, reader.end, reader.text):
                if len(reader.texts) > limits.MAX_SHARED_TEXTS:
                    raise PastLimit(limits.MAX_SHARED_TEXTS, "distinct texts in a workbook")
        return reader.texts


def _of_kind(links: dict[str, tuple[str, str]], wanted: str) -> str | None:
    return next((part for kind, part in links.values() if kind == wanted), None)


def _sheets(entries: list[dict[str, str]], links: dict[str, tuple[str, str]]) -> list[Sheet]:
    if len(entries) > limits.MAX_SHEETS:
        raise PastLimit(limits.MAX_SHEETS, "sheets")
    sheets = []
    for entry in entries:
        link = next((value for name, value in entry.items() if name.endswith(":id")), "")
        if link not in links:
            raise damaged()
        kind, part = links[link]
        if kind == "worksheet":
            sheets.append(Sheet(entry.get("name", ""), part, entry.get("state", "visible") != "visible"))
    if not sheets or len({sheet.part for sheet in sheets}) < len(sheets):
        raise damaged()
    return sheets
