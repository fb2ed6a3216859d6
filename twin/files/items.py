"""Item tables, which give each SKU's size, and stock tables, which say where it is kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from twin.core.errors import InputError
from twin.files.tables import SKU_HEADERS, Column, Row, Table, rows_of

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_SIDES = {"width": ("width",), "depth": ("depth", "length"), "height": ("height",)}


@dataclass(frozen=True, slots=True)
class Item:
    """The size of one unit as it stands in its bin. ``storage`` names the only kind that may hold it."""

    sku: str
    width_m: float
    depth_m: float
    height_m: float
    storage: str | None = None


def read_items(path: Path, encoding: str | None = None) -> list[Item]:
    """Reads ``sku``, three sizes headed with their unit, such as ``width_cm``, and optionally ``storage``."""
    sizes = [
        Column(f"{side}_{unit}", [f"{word} {unit}" for word in words], required=False)
        for side, words in _SIDES.items()
        for unit in _METRES
    ]
    storage = Column("storage", ("storage type",), required=False)

    def size_m(row: Row, side: str) -> float:
        unit = _unit_of(side, row.table)
        column = f"{side}_{unit}"
        if (size := row.decimal(column) * _METRES[unit]) < 0.0001:
            raise row.error("must be at least 0.1 mm", column)
        return size

    return [
        Item(
            sku,
            size_m(row, "width"),
            size_m(row, "depth"),
            size_m(row, "height"),
            row.text("storage") or None,
        )
        for sku, row in _one_row_a_sku(path, [*sizes, storage], encoding)
    ]


def read_locations(
    path: Path, columns: Sequence[str], encoding: str | None = None
) -> Iterator[tuple[str, Row]]:
    """Each SKU of a stock table with its row, from which a cell reads the ``columns`` that locate it."""
    return _one_row_a_sku(path, list(map(Column, columns)), encoding)


def _unit_of(side: str, table: Table) -> str:
    for unit in _METRES:
        if f"{side}_{unit}" in table:
            return unit
    headings = ", ".join(f"{side}_{unit}" for unit in _METRES)
    cause = f"no {side} column that gives its unit; head it one of {headings}"
    raise InputError(cause, table.path, table.header.place(table.header.line))


def _one_row_a_sku(path: Path, columns: Sequence[Column], encoding: str | None) -> Iterator[tuple[str, Row]]:
    places: dict[str, str] = {}
    for row in rows_of(path, [Column("sku", SKU_HEADERS, holds="ids"), *columns], encoding):
        if (sku := row.identifier("sku")) in places:
            raise row.error(f"{sku!r} is already listed, on {places[sku]}", "sku")
        places[sku] = row.table.header.place(row.line)
        yield sku, row
    if not places:
        raise InputError("lists no SKU", path)
