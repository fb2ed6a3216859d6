"""Finds the header row in a file, and the wanted columns in that row."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from twin.core.errors import InputError
from twin.files.sheets import Sheet

_SEARCHED_ROWS = 100


@dataclass(frozen=True)
class Column:
    """A column to look for, under its ``name`` or else its ``aliases``, the earliest preferred.

    Case, accents, spaces and punctuation do not count, so "order no" also finds ``Order_No.``.
    Columns with ``dates`` settle the order of day and month together.
    """

    name: str
    aliases: Sequence[str] = ()
    required: bool = True
    dates: bool = False


@dataclass(frozen=True)
class Header:
    """A row taken as the header. ``indexes`` says where in ``cells`` each column was found."""

    sheet: Sheet
    line: int
    cells: list[str]
    indexes: dict[str, int]

    def place(self, line: int) -> str:
        return f"sheet {self.sheet.title!r}, row {line}" if self.sheet.title else f"line {line}"


def plain(heading: str) -> str:
    """``heading`` with only what tells it from another: its letters and digits."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading[:200]).casefold()))


def find_headers(
    path: Path, sheets: Sequence[Sheet], columns: Sequence[Column], mapped: Mapping[str, str], section: str
) -> list[Header]:
    """The header of each sheet that has the required columns; at least one."""
    taken = set(map(plain, mapped.values()))
    spellings = {
        column.name: [word for word in map(plain, (column.name, *column.aliases)) if word not in taken]
        for column in columns
        if column.name not in mapped
    } | {name: [plain(heading)] for name, heading in mapped.items() if heading}
    required = [c.name for c in columns if c.required or mapped.get(c.name)]

    def merit(header: Header) -> tuple[bool, int, int]:
        complete = all(name in header.indexes for name in required)
        return complete, len(header.indexes), 0 if complete else sum(map(bool, header.cells))

    best: list[Header] = []
    faults: list[InputError] = []
    for sheet in sheets:
        candidates = []
        try:
            for line, cells in islice(sheet.rows(), _SEARCHED_ROWS):
                candidates.append(Header(sheet, line, cells, _match(cells, spellings)))
        except InputError as fault:  # The wrong separator can make good quoting look bad.
            faults.append(fault)
        best += [max(candidates, key=merit)] if candidates else []
    if not any(sheet.title for sheet in sheets):
        best.sort(key=merit, reverse=True)
        del best[1:]
    if found := [header for header in best if merit(header)[0]]:
        _refuse_twins(path, found[0])
        return found
    nearest = max(best, key=merit, default=None)
    if faults and not (nearest and nearest.indexes):
        raise faults[0]
    if nearest is None or not any(nearest.cells):
        raise InputError(f"has no header in its first {_SEARCHED_ROWS} rows", path)
    missing = next(name for name in required if name not in nearest.indexes)
    raise InputError(_absence(nearest, missing, mapped, section), path, nearest.place(nearest.line))


def _match(cells: list[str], spellings: Mapping[str, list[str]]) -> dict[str, int]:
    unclaimed = {plain(cell): index for index, cell in enumerate(cells[:16_384]) if cell}
    indexes = {}
    for name, words in spellings.items():
        if (word := next((word for word in words if word in unclaimed), None)) is not None:
            indexes[name] = unclaimed.pop(word)
    return indexes


def _refuse_twins(path: Path, header: Header) -> None:
    headings = [plain(cell) for cell in header.cells]
    for index in header.indexes.values():
        if headings.count(headings[index]) > 1:
            cause = f"two columns are headed {header.cells[index].strip()!r}; rename one"
            raise InputError(cause, path, header.place(header.line))


def _absence(header: Header, name: str, mapped: Mapping[str, str], section: str) -> str:
    headings = [repr(cell.strip()[:40]) for cell in header.cells[:200] if cell.strip()]
    seen = ", ".join(headings[:20]) + (", ..." if len(headings) > 20 else "")
    if mapped.get(name):
        return f"no column {mapped[name]!r}, which is set as the {name} column, among {seen}"
    setting = f', or set {section}.columns.{name} = "ITS HEADER"' if section else ""
    return f"no {name} column among {seen}; head one {name!r}{setting}"
