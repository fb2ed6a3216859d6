"""Finds the header row in a file, and the columns in that row that could be the wanted ones."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Literal

from twin.core.errors import InputError
from twin.files.rows import Sheet
from twin.files.values import is_number

_SEARCHED_ROWS = 100
_UNIT = re.compile(r"[\s_][(\[].*[)\]]\s*$")


@dataclass(frozen=True)
class Column:
    """A column to look for, under its ``name`` or else its ``aliases``.

    Case, accents, spaces and punctuation do not count, so "order no" also finds ``Order_No.``. A ``vague``
    heading serves only if no other does. What the column ``holds`` helps to choose between two headings;
    columns of dates also settle the order of day and month together. A column that counts the rows of each
    value of the column ``not_counting`` is a line number, and is not taken.
    """

    name: str
    aliases: Sequence[str] = ()
    required: bool = True
    holds: Literal["text", "ids", "numbers", "dates"] = "text"
    vague: Sequence[str] = ()
    not_counting: str = ""


@dataclass(frozen=True)
class Header:
    """A row taken as the header. ``candidates`` says where in ``cells`` each column could be, best first."""

    sheet: Sheet
    line: int
    cells: list[str]
    candidates: dict[str, list[int]]

    def place(self, line: int) -> str:
        return f"sheet {self.sheet.title!r}, row {line}" if self.sheet.title else f"line {line}"

    def absence(self, path: Path, name: str, mapped: Mapping[str, str], section: str) -> InputError:
        headings = [repr(cell.strip()[:40]) for cell in self.cells[:200] if cell.strip()]
        seen = ", ".join(headings[:20]) + (", ..." if len(headings) > 20 else "")
        setting = f', or set {section}.columns.{name} = "ITS HEADER"' if section else ""
        cause = f"no {name} column among {seen}; head one {name!r}{setting}"
        if mapped.get(name):
            cause = f"no column {mapped[name]!r}, which is set as the {name} column, among {seen}"
        return InputError(cause, path, self.place(self.line))


def plain(heading: str) -> str:
    """``heading`` with only what tells it from another: its letters and digits."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading[:200]).casefold()))


def find_headers(
    path: Path, sheets: Sequence[Sheet], columns: Sequence[Column], mapped: Mapping[str, str], section: str
) -> list[Header]:
    """The header of each sheet that has the required columns; at least one."""
    spellings = _spellings(columns, mapped)
    required = [c.name for c in columns if c.required or mapped.get(c.name)]

    def merit(header: Header) -> tuple[bool, int, int, int]:
        found = sum(name in header.candidates for name in required)
        if found == len(required):
            return True, len(header.candidates), 0, 0
        # For the message: a row of data may hold a word that we know, such as a unit.
        filled = [cell.strip() for cell in header.cells[:200] if cell.strip()]
        return False, len(filled) > 1 and not any(is_number(cell[:40]) for cell in filled), found, len(filled)

    best: list[Header] = []
    faults: list[InputError] = []
    for sheet in sheets:
        rows = []
        try:
            for line, cells in islice(sheet.rows(), _SEARCHED_ROWS):
                rows.append(Header(sheet, line, cells, _match(cells, spellings)))
        except InputError as fault:  # The wrong separator can make good quoting look bad.
            faults.append(fault)
        best += [max(rows, key=merit)] if rows else []
    if not any(sheet.title for sheet in sheets):
        best.sort(key=merit, reverse=True)
        del best[1:]
    if found := [header for header in best if merit(header)[0]]:
        return found
    nearest = max(best, key=merit, default=None)
    if faults and not (nearest and nearest.candidates):
        raise faults[0]
    if nearest is None or not any(nearest.cells):
        raise InputError(f"has no header in its first {_SEARCHED_ROWS} rows", path)
    raise nearest.absence(path, next(n for n in required if n not in nearest.candidates), mapped, section)


def _spellings(
    columns: Sequence[Column], mapped: Mapping[str, str]
) -> dict[str, tuple[list[str], list[str]]]:
    """Each column's clear headings, and its vague ones."""
    taken = set(map(plain, mapped.values()))

    def free(*headings: str) -> list[str]:
        return list(dict.fromkeys(word for word in map(plain, headings) if word not in taken))

    return {
        column.name: (free(column.name, *column.aliases), free(*column.vague))
        for column in columns
        if column.name not in mapped
    } | {name: ([plain(heading)], []) for name, heading in mapped.items() if heading}


def _match(cells: list[str], spellings: Mapping[str, tuple[list[str], list[str]]]) -> dict[str, list[int]]:
    whole = {plain(cell): index for index, cell in enumerate(cells[:16_384]) if cell}
    bare = {plain(_UNIT.sub("", cells[index][:200])): index for index in whole.values()}
    candidates = {}
    for name, (clear, vague) in spellings.items():
        for headings, words in ((whole, clear), (bare, clear), (whole, vague)):
            if found := [headings[word] for word in words if word in headings]:
                candidates[name] = found
                break
    return candidates
