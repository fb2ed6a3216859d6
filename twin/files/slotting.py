"""The stock table: which SKUs are on which tray, and where each tray stands.

A stored format. Columns are found by name and others are ignored, so later releases may add optional
columns but never rename one or change its meaning. docs/cells/miniload.md describes each.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from twin.core.errors import InputError
from twin.files.tables import SKU_HEADERS, Column, Row, rows_of
from twin.files.writing import write_table

_COLUMNS = (
    Column("sku", SKU_HEADERS, holds="ids"),
    Column("tray", ["tray number", "tray no", "tray id"]),
    Column("aisle", [], required=False),
    Column("face", ["side"], required=False),
    Column("column", ["bay"]),
    Column("level", ["tier"]),
    Column("height", [], required=False),
    Column("bins", [], required=False),
    Column("class", ["abc", "abc class"], required=False),
)
_LARGEST_TRAY = 2**32 - 1


@dataclass(frozen=True, slots=True)
class StockedTray:
    """A tall tray stands at ``level`` and fills the slot above too. ``bins`` is None if not known."""

    number: int
    aisle: int
    face: int
    column: int
    level: int
    height: int = 1
    bins: int | None = None
    abc: str = ""
    skus: tuple[str, ...] = ()


def write_stock(path: Path, trays: Iterable[StockedTray]) -> None:
    """One row for each SKU on a tray, and one with no SKU for an empty tray."""
    rows = (
        (sku, each.number, each.aisle, each.face, each.column, each.level, each.height, each.bins, each.abc)
        for each in trays
        for sku in each.skus or [""]
    )
    write_table(path, [column.name for column in _COLUMNS], rows)


def read_stock(
    path: Path, *, aisles: int, faces: int, columns: int, levels: int, encoding: str | None = None
) -> list[StockedTray]:
    """The trays of a rack of this size, by number. A tray without a class gets the last one."""
    trays: dict[int, StockedTray] = {}
    skus: dict[int, dict[str, None]] = {}
    filled: dict[tuple[int, int, int, int], int] = {}
    limits = {"aisle": aisles, "face": faces, "column": columns, "level": levels}
    for row in rows_of(path, _COLUMNS, encoding):
        tray = _tray(row, limits)
        if tray.number not in trays:
            trays[tray.number], skus[tray.number] = tray, {}
            for level in range(tray.level, tray.level + tray.height):
                if level > levels:
                    raise row.error(f"tray {tray.number} is tall and cannot stand on the top level", "level")
                other = filled.setdefault((tray.aisle, tray.face, tray.column, level), tray.number)
                if other != tray.number:
                    raise row.error(f"tray {tray.number} needs a slot that tray {other} fills")
        elif tray != trays[tray.number]:
            raise row.error(f"an earlier row gives tray {tray.number} another slot, size or class")
        if row.has("sku"):
            skus[tray.number][row.identifier("sku")] = None
        if tray.bins and len(skus[tray.number]) > tray.bins:
            raise row.error(f"tray {tray.number} has more SKUs than its {tray.bins} bins")
    if not trays:
        raise InputError("lists no tray", path)
    last = max(tray.abc for tray in trays.values())
    return [replace(trays[n], abc=trays[n].abc or last, skus=tuple(skus[n])) for n in sorted(trays)]


def _tray(row: Row, limits: dict[str, int]) -> StockedTray:
    def coordinate(name: str) -> int:
        value = row.integer(name, minimum=1) if name in row.table else 1
        if value > limits[name]:
            raise row.error(f"{name} {value} is outside the rack, which has {limits[name]}", name)
        return value

    return StockedTray(
        number=row.integer("tray", minimum=1, maximum=_LARGEST_TRAY),
        aisle=coordinate("aisle"),
        face=coordinate("face"),
        column=coordinate("column"),
        level=coordinate("level"),
        height=row.integer("height", minimum=1, maximum=2) if row.has("height") else 1,
        bins=row.integer("bins", minimum=1) if row.has("bins") else None,
        abc=row.text("class").upper(),
    )
