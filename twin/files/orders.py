"""Order files: one row for each order line."""

import re
import sys
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.core.settings import Settings
from twin.files.tables import QUANTITY_HEADERS, SKU_HEADERS, Column, Conventions, Row, Table, read_table
from twin.files.values import DAY_SECONDS, DateOrder, DecimalMark

_ColumnName = Literal[
    "order", "sku", "quantity", "released", "released_time", "due", "priority", "aisle", "position", "barcode"
]

_ORDER_HEADERS = (
    *("order id", "order number", "order no", "order nr", "order num", "order ref", "order reference"),
    *("order code", "sales order", "sales order number", "invoice no", "invoice number", "invoice"),
    *("auftrag", "auftragsnummer", "auftrag nr", "auftragsnr", "bestellnummer", "commande", "pedido"),
)
_RELEASE_HEADERS = (
    *("released at", "release", "release date", "order date", "invoice date", "created at", "created"),
    *("timestamp", "date time", "date", "auftragsdatum", "datum", "fecha"),
)
_DUE_HEADERS = ("due date", "due at", "due time", "due by", "deadline", "ship by", "cut off", "liefertermin")
_COLUMNS = (
    Column("order", _ORDER_HEADERS),
    Column("sku", SKU_HEADERS),
    Column("quantity", QUANTITY_HEADERS, required=False),
    Column("released", _RELEASE_HEADERS, required=False, dates=True),
    Column("released_time", ("release time", "order time", "time", "uhrzeit"), required=False, dates=True),
    Column("due", _DUE_HEADERS, required=False, dates=True),
    Column("priority", ("prio", "order priority", "priorität", "priorité"), required=False),
    Column("aisle", ("aisle number", "aisle no", "alley number", "alley", "gasse", "allée"), required=False),
    Column("position", ("pick position", "cellule"), required=False),
    Column("barcode", ("tote", "tote id", "tote barcode"), required=False),
)
_PRIORITIES = {"low": -1, "normal": 0, "standard": 0, "medium": 0, "high": 1, "urgent": 2, "critical": 2}
_LARGEST_QUANTITY = 10**9  # Anything above is a barcode scanned into the wrong field.
_LABEL = re.compile(r"([^\W\d]+)[ -]?(\d{1,6})")


class OrderSettings(Settings):
    """How to read an order file. Most files need none of this."""

    columns: dict[_ColumnName, str] = Field(default_factory=dict)
    """Headers that are not recognised, such as `sku = "Art.-Nr."`. An empty header ignores the column."""
    use_release_times: bool = False
    """Open each order at its release time, counted from the earliest. Otherwise all are open at the start."""
    date_order: DateOrder | None = None
    """How to read 01/02/2025. Needed only when no date in the file settles it."""
    decimal_mark: DecimalMark | None = None
    """How to read 1.200 and 1,200. Needed only when no number in the column settles it."""
    encoding: str | None = None
    """The code page, such as `cp1250`, of a file that is neither Unicode nor Windows-1252."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            b"\0\0\0\0".decode(encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise ValueError(f"{encoding!r} is not an encoding; try cp1250, cp1251 or shift_jis") from None
        return encoding


@dataclass(frozen=True)
class OrderFile:
    """``orders`` are in the order of their first lines. ``lines_read`` includes ``lines_skipped``."""

    orders: tuple[Order, ...]
    lines_read: int
    lines_skipped: int
    remarks: tuple[str, ...]


def read_orders(path: Path, settings: OrderSettings | None = None, *, with_times: bool = False) -> OrderFile:
    """Reads an order file. ``with_times`` keeps release times, if it has any, whatever the settings say.

    An order takes the earliest release, the earliest due time and the highest priority of its lines.
    """
    settings = settings or OrderSettings()
    mapped = {str(name): heading for name, heading in settings.columns.items()}
    conventions = Conventions("orders", mapped, settings.encoding, settings.decimal_mark, settings.date_order)
    table = read_table(path, _COLUMNS, conventions)
    has_releases = "released" in table or "released_time" in table
    if settings.use_release_times and not has_releases:
        cause = 'orders.use_release_times needs a released column; set orders.columns.released = "ITS HEADER"'
        raise InputError(cause, path)
    timed = settings.use_release_times or with_times
    # Due times count from the earliest release, even when all orders open at the start.
    book = _OrderBook(table, reads_releases=has_releases and (timed or "due" in table))
    for row in table:
        book.add(row)
    if not book.lines:
        cause = (
            "has no line with a quantity above zero" if book.skipped else "has a header but no order lines"
        )
        raise InputError(cause, path)
    kept = sum(map(len, book.lines.values()))
    return OrderFile(book.orders(timed), kept + len(book.skipped), len(book.skipped), book.remarks())


@dataclass
class _OrderBook:
    """Gathers rows into orders. Times are on the file's own clock until ``orders`` is called."""

    table: Table
    reads_releases: bool
    lines: dict[str, list[Line]] = field(default_factory=lambda: defaultdict(list))
    released: dict[str, float] = field(default_factory=dict)
    due: dict[str, float] = field(default_factory=dict)
    priority: dict[str, int] = field(default_factory=dict)
    skipped: list[int] = field(default_factory=list)
    uncounted: list[int] = field(default_factory=list)
    places: dict[tuple[str, str], int] = field(default_factory=dict)
    prefixes: dict[str, str] = field(default_factory=dict)
    time_kind: str = ""

    def add(self, row: Row) -> None:
        counted = row.has("quantity")
        quantity = row.decimal("quantity") if counted else 1
        if quantity <= 0:
            self.skipped.append(row.line)
            return
        if quantity % 1 or quantity > _LARGEST_QUANTITY:
            cause = "is not a whole number" if quantity % 1 else "is too large for a quantity"
            raise row.error(f"{row.text('quantity')[:60]!r} {cause}", "quantity")
        if not counted and "quantity" in self.table:
            self.uncounted.append(row.line)
        order = row.identifier("order")
        self.lines[order].append(
            Line(
                sys.intern(row.identifier("sku")),
                int(quantity),
                self._place(row, "aisle"),
                self._place(row, "position"),
                row.identifier("barcode") if row.has("barcode") else None,
            )
        )
        if self.reads_releases and (released := self._release(row)) is not None:
            self.released[order] = min(released, self.released.get(order, released))
        if row.has("due"):
            due = self._seconds(row, "due")
            self.due[order] = min(due, self.due.get(order, due))
        if word := row.text("priority").lower():
            priority = _PRIORITIES[word] if word in _PRIORITIES else row.integer("priority")
            self.priority[order] = max(priority, self.priority.get(order, priority))

    def orders(self, timed: bool) -> tuple[Order, ...]:
        dated = self.time_kind.startswith("a date")
        first_midnight = min(self.due.values(), default=0) // DAY_SECONDS * DAY_SECONDS if dated else 0
        start = min(self.released.values(), default=first_midnight)
        # Due on a day means by the end of that day.
        grace = DAY_SECONDS if dated and not any(due % DAY_SECONDS for due in self.due.values()) else 0
        return tuple(
            Order(
                order,
                tuple(lines),
                round(self.released.get(order, start) - start, 6) if timed else 0.0,
                round(self.due[order] + grace - start, 6) if order in self.due else None,
                self.priority.get(order, 0),
            )
            for order, lines in self.lines.items()
        )

    def remarks(self) -> tuple[str, ...]:
        remarks = list(self.table.remarks)
        if self.skipped:
            remarks.append(f"skipped for a quantity of zero or less: {self.table.places(self.skipped)}")
        if self.uncounted:
            remarks.append(f"empty quantity taken as 1: {self.table.places(self.uncounted)}")
        if "quantity" not in self.table:
            remarks.append("no quantity column, so every quantity is 1")
        if self.reads_releases and (undated := len(self.lines) - len(self.released)):
            remarks.append(f"orders with no release time, and so open at the start: {undated:,}")
        return tuple(remarks)

    def _place(self, row: Row, column: str) -> int | None:
        key = column, row.text(column)
        if key[1] and key not in self.places:
            self.places[key] = self._place_number(row, column)
        return self.places.get(key)

    def _place_number(self, row: Row, column: str) -> int:
        """An aisle or a position: 7, A07 or G."""
        text = row.text(column).upper()
        if label := _LABEL.fullmatch(text):
            prefix, number = label[1], int(label[2])
        elif len(text) == 1 and "A" <= text <= "Z":
            prefix, number = "one letter", ord(text) - ord("A") + 1
        else:
            prefix, number = "", row.integer(column)
        remedy = f'number them from 1, or ignore the column with orders.columns.{column} = ""'
        if number < 1:
            raise row.error(f"{row.text(column)!r} is below 1; {remedy}", column)
        # A01 and B01 are different places, and nothing says how they lie.
        if self.prefixes.setdefault(column, prefix) != prefix:
            raise row.error(f"{row.text(column)!r} is labelled unlike the lines above; {remedy}", column)
        return number

    def _release(self, row: Row) -> float | None:
        if "released" not in self.table:
            return self._seconds(row, "released_time") if row.has("released_time") else None
        if not row.has("released"):
            return None
        seconds = self._seconds(row, "released")
        if row.has("released_time") and self.time_kind == "a date" and seconds % DAY_SECONDS == 0:
            clock = row.moment("released_time")
            if clock.kind == "a number of seconds":
                raise row.error("is not a time of day; write it as 14:30", "released_time")
            seconds += clock.seconds % DAY_SECONDS
        return seconds

    def _seconds(self, row: Row, column: str) -> float:
        seconds, kind = row.moment(column)
        self.time_kind = self.time_kind or kind
        if kind != self.time_kind:
            cause = f"{row.text(column)!r} is {kind}, but the file's first time is {self.time_kind}"
            raise row.error(cause, column)
        return seconds
