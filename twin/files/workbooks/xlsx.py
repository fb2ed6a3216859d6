"""Reads xlsx as a stream.

openpyxl takes ten times as long, and calamine holds a sheet's whole rectangle and loses leading zeros.
Nearly all programs spell a cell in one way, which a pattern finds quickly. From the first cell that is
spelt otherwise, an XML parser takes over.
"""

import posixpath
import re
from collections.abc import Iterable, Iterator
from functools import cache, partial
from html import unescape
from typing import Any
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.cell import column_index_from_string, get_column_letter

from twin.files import xml
from twin.files.rows import Rows, Sheet
from twin.files.workbooks.numbers import Spelling, number, spelling_for

_Cell = tuple[str, str, str, str, str]
"""Its column's letters, its row, its style, its type and its value."""

_BLOCK_BYTES = 1 << 18
_USUAL_CELL = re.compile(
    r'<c r="([A-Z]{1,3})(\d+)"(?: s="(\d+)")?(?: t="(\w+)")?'
    r'(?: ?/>|>(?:<v>|<is><t(?: xml:space="preserve")?>)([^<]*)(?:</v>|</t></is>)</c>)'
)
_USUAL_TEXT = re.compile(r'<si><t(?: xml:space="preserve")?>([^<]*)</t></si>')
_REFERENCE = re.compile(r"([A-Z]{1,3})\d+")


class _Unusual(Exception):
    """The pattern has not accounted for everything."""


def sheets(archive: ZipFile) -> list[Sheet]:
    (workbook,) = (target for kind, target in _related(archive, "").values() if kind == "officeDocument")
    related, root = _related(archive, workbook), xml.parse(archive.open(workbook))
    parts = dict(related.values())
    from_1904 = any(each.get("date1904") in ("1", "true") for each in root.iter("workbookPr"))
    book = _Book(archive, parts.get("sharedStrings"), parts.get("styles"), from_1904)
    return [
        Sheet(
            partial(book.rows, part), sheet.attrib["name"], hidden=sheet.get("state", "visible") != "visible"
        )
        for sheet in root.iter("sheet")
        for kind, part in [related[sheet.attrib["id"]]]
        if kind == "worksheet"
    ]


def _related(archive: ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and path of each part that ``part`` refers to, by id."""
    folder, name = posixpath.split(part)
    listing = xml.parse(archive.open(posixpath.join(folder, "_rels", f"{name}.rels")))
    return {
        each.attrib["Id"]: (
            posixpath.basename(each.attrib["Type"]),
            posixpath.normpath(posixpath.join(folder, each.attrib["Target"])).lstrip("/"),
        )
        for each in listing
    }


class _Book:
    def __init__(self, archive: ZipFile, texts: str | None, styles: str | None, from_1904: bool) -> None:
        self._archive = archive
        self._texts = self._shared_texts(texts) if texts in archive.namelist() and texts else []
        self._spellings: dict[str, Spelling] = {}
        if styles in archive.namelist() and styles:
            root = xml.parse(archive.open(styles))
            own = {int(each.attrib["numFmtId"]): each.get("formatCode", "") for each in root.iter("numFmt")}
            for index, style in enumerate(root.iterfind("cellXfs/xf")):
                code = int(style.get("numFmtId", 0))
                self._spellings[str(index)] = spelling_for(
                    own.get(code) or BUILTIN_FORMATS.get(code, ""), from_1904
                )

    def rows(self, part: str) -> Rows:
        done = 0
        try:
            for row in self._gathered(self._matches(part, _USUAL_CELL, "<c", "</row>", "</sheetData>")):
                yield row
                done = row[0]
        except _Unusual:
            yield from (row for row in self._gathered([self._parsed_cells(part)]) if row[0] > done)

    def _gathered(self, batches: Iterable[Iterable[_Cell]]) -> Rows:
        texts, spellings = self._texts, self._spellings
        current, cells = "", list[str]()
        for batch in batches:
            for letters, row, style, kind, value in batch:
                if not value:
                    continue
                if row != current:
                    if cells:
                        yield int(current), cells
                    current, cells = row, []
                if kind == "s":
                    value = texts[int(value)]
                elif kind == "n" or not kind:
                    value = spellings.get(style, number)(value)
                elif kind == "b":
                    value = str(value == "1")
                elif not value.isalnum():
                    value = _text(value)
                if gap := _index(letters) - len(cells):
                    if gap < 0:
                        cells[gap] = value
                        continue
                    cells += [""] * gap
                cells.append(value)
        if cells:
            yield int(current), cells

    def _shared_texts(self, part: str) -> list[str]:
        try:
            batches = self._matches(part, _USUAL_TEXT, "<si", "</si>", "</sst>")
            return [_text(text) for batch in batches for text in batch]
        except _Unusual:
            return [_text(_inner_text(each)) for each in xml.elements(self._archive.open(part), "si")]

    def _matches(
        self, part: str, pattern: re.Pattern[str], start: str, end: str, last: str
    ) -> Iterator[list[Any]]:
        """The elements that open with ``start``, in batches that are cut after an ``end``."""
        rest = b""
        with self._archive.open(part) as source:
            while block := source.read(_BLOCK_BYTES):
                whole, found, rest = (rest + block).rpartition(end.encode())
                text = (whole + found).decode(errors="replace")
                batch = pattern.findall(text)
                odd = "<!" in text or "\ufffd" in text or len(rest) > 16 * _BLOCK_BYTES
                if odd or len(batch) != text.count(f"{start} ") + text.count(f"{start}>") + text.count(
                    f"{start}/"
                ):
                    raise _Unusual
                yield batch
        if last.encode() not in rest:
            raise _Unusual

    def _parsed_cells(self, part: str) -> Iterator[_Cell]:
        """A row or a cell that does not say where it is follows the one before."""
        line = 0
        for row in xml.elements(self._archive.open(part), "row"):
            line, column = int(float(row.get("r", line + 1))), 0
            for cell in row.iterfind("c"):
                place = _REFERENCE.fullmatch(cell.get("r", ""))
                column = _index(place[1]) + 1 if place else column + 1
                inline = cell.find("is")
                value = (
                    cell.findtext("v", "").replace("&", "&amp;") if inline is None else _inner_text(inline)
                )
                yield get_column_letter(column), str(line), cell.get("s", ""), cell.get("t", ""), value


def _inner_text(element: Element) -> str:
    """Escaped as the patterns find it, and without the pronunciations that Japanese editions add."""
    runs = [*element.iterfind("t"), *element.iterfind("r/t")]
    return "".join(run.text or "" for run in runs).replace("&", "&amp;")


def _text(raw: str) -> str:
    return (unescape(raw) if "&" in raw else raw).replace("_x000D_", "\r")


@cache
def _index(letters: str) -> int:
    return column_index_from_string(letters) - 1
