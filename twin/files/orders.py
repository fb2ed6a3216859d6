"""Order files: one row for each order line."""

import gc
import math
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import repeat
from operator import attrgetter, itemgetter
from pathlib import Path

from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.files.headers import plain
from twin.files.settings import OrderSettings
from twin.files.tables import QUANTITY_HEADERS, SKU_HEADERS, Column, Conventions, Row, Table, read_tables
from twin.files.values import DAY_SECONDS

_ORDER_HEADERS = (
    *("order id", "order number", "order no", "order nr", "order num", "order ref", "order reference"),
    *("order code", "sales order", "sales order number", "invoice no", "invoice number", "invoice"),
    *("auftrag", "auftragsnummer", "auftrag nr", "auftragsnr", "bestellnummer", "commande", "pedido"),
)
_VAGUE_ORDER_HEADERS = ("name", "document", "delivery", "lieferschein", "sales document", "verkaufsbeleg")
_RELEASE_HEADERS = (
    *("released at", "release", "release date", "order date", "invoice date", "created at", "created"),
    *("creation date", "date created", "created on"),
    *("timestamp", "date time", "date", "auftragsdatum", "datum", "fecha"),
)
_DUE_HEADERS = ("due date", "due at", "due time", "due by", "deadline", "ship by", "cut off", "liefertermin")
_COLUMNS = (
    Column("order", _ORDER_HEADERS, holds="ids", vague=_VAGUE_ORDER_HEADERS),
    Column("sku", SKU_HEADERS, holds="ids", vague=("reference", "ref"), not_counting="order"),
    Column("quantity", QUANTITY_HEADERS, required=False, holds="numbers"),
    Column("released", _RELEASE_HEADERS, required=False, holds="dates"),
    Column("released_time", ("release time", "order time", "time", "uhrzeit"), required=False, holds="dates"),
    Column("due", _DUE_HEADERS, required=False, holds="dates"),
    Column("priority", ("prio", "order priority", "priorität", "priorité"), required=False),
    Column("aisle", ("aisle number", "aisle no", "alley number", "alley", "gasse", "allée"), required=False),
    Column("position", ("pick position", "cellule"), required=False, not_counting="order"),
    Column("barcode", ("tote", "tote id", "tote barcode"), required=False, holds="ids"),
)
_PRIORITIES = {"low": -1, "normal": 0, "standard": 0, "medium": 0, "high": 1, "urgent": 2, "critical": 2}
_LARGEST_QUANTITY = 10**9  # Anything above is a barcode scanned into the wrong field.
_LONGEST_SECONDS = 10 * 365 * DAY_SECONDS  # Exports write 1900 or 9999 for "no date".
_REMEMBERED, _LINES_REMEMBERED = 30_000, 200_000
_UNUSED_SHOWN = 12
_Goods = tuple[str, tuple[int | None, int | None, str | None, tuple[tuple[str, str], ...]]]
"""A SKU, and all that follows the quantity in its Line."""
_LABEL = re.compile(r"([^\W\d]+)[ -]?(\d{1,6})")


@dataclass(frozen=True)
class OrderFile:
    """``orders`` are in the order of their first lines. ``lines_read`` includes ``lines_skipped``."""

    orders: tuple[Order, ...]
    lines_read: int
    lines_skipped: int
    remarks: tuple[str, ...]
    headings: Mapping[str, str] = field(default_factory=dict)
    """The heading that was taken for each column."""
    unused: Sequence[str] = ()
    """The headings of the other columns."""

    @property
    def columns_in_words(self) -> str:
        pairs = self.headings.items()
        used = ", ".join(name if name == heading else f"{heading!r} as {name}" for name, heading in pairs)
        unused = [*map(repr, self.unused[:_UNUSED_SHOWN]), *["..."] * (len(self.unused) > _UNUSED_SHOWN)]
        return f"{used}; not used: {', '.join(unused)}" if unused else used


def read_orders(
    path: Path,
    settings: OrderSettings | None = None,
    *,
    with_times: bool = False,
    attributes: Iterable[str] = (),
) -> OrderFile:
    """Reads an order file. ``with_times`` keeps release times, if it has any, whatever the settings say.

    An order takes the earliest release, the earliest due time and the highest priority of its lines.
    Each line keeps its values in the columns that ``attributes`` names.
    """
    settings = settings or OrderSettings()
    mapped = {str(name): heading for name, heading in settings.columns.items()}
    conventions = Conventions("orders", mapped, settings.encoding, settings.decimal_mark, settings.date_order)
    tables = read_tables(path, _COLUMNS, conventions, settings.sheets)
    timed = settings.use_release_times or with_times
    attributes = list(dict.fromkeys(attributes))
    book = _OrderBook(settings, attributes)
    with _no_garbage():
        for table in tables:
            book.read(table, timed)
        orders = book.orders(timed)
    if not orders:
        wanted = "line with a quantity above zero and a SKU" if book.skipped else ""
        raise InputError(f"has no {wanted}" if wanted else "has a header but no order lines", path)
    if (
        settings.use_release_times
        and (last := max(orders, key=attrgetter("released"))).released > _LONGEST_SECONDS
    ):
        years = last.released / DAY_SECONDS / 365
        cause = f"is released {years:,.0f} years after the first; is a date wrong?"
        raise InputError(cause, path, f"order {last.id}")
    kept = sum(map(len, book.lines.values()))
    first, wanted_too = tables[0], set(map(plain, attributes))
    others = (cell.strip() for at, cell in enumerate(first.header.cells) if at not in first.indexes.values())
    unused = tuple(heading[:40] for heading in others if heading and plain(heading) not in wanted_too)
    return OrderFile(orders, kept + book.skipped, book.skipped, book.remarks(), first.headings, unused)


@contextmanager
def _no_garbage() -> Iterator[None]:
    """Looking for garbage among what is made here would take a third of the time, and find none."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            if not gc.get_freeze_count():
                gc.freeze()  # these two make it all old, without a search
                gc.unfreeze()
            gc.enable()


def _rounded(seconds: float) -> float:
    return round(seconds, 6) if seconds % 1 else seconds  # rounding is slow, and seldom needed


class _OrderBook:
    """Gathers rows into orders. Times are on the file's own clock until ``orders`` is called."""

    def __init__(self, settings: OrderSettings, attributes: Sequence[str]) -> None:
        self.lines: dict[str, list[Line]] = defaultdict(list)
        self.released: dict[str, float] = {}
        self.due: dict[str, float] = {}
        self.priority: dict[str, int] = {}
        self.skipped = 0
        self.time_kind = ""
        self._settings, self._attribute_names = settings, attributes
        self._remarks: list[str] = []
        self._prefixes: dict[str, str] = {}
        self._reads_releases = False

    def read(self, table: Table, timed: bool) -> None:
        """A million lines repeat themselves, so each distinct value is looked at only once."""
        self._begin(table, timed)
        at = table.indexes
        facts = ["order", "due", "priority", *("released", "released_time") * self._reads_releases]
        facts_of = itemgetter(*(at[name] for name in facts if name in at))
        only_dated = [name for name in facts if name in at] == ["order", "released"]
        order_of = self._dated_order if only_dated else self._order
        goods = [at[name] for name in ("sku", "aisle", "position", "barcode") if name in at]
        goods_of = itemgetter(*goods, *self._attributes.values())
        quantity_at = at.get("quantity")
        all_of = itemgetter(
            *goods, *self._attributes.values(), *([] if quantity_at is None else [quantity_at])
        )
        known_lines: dict[str, Line] = {}
        quantities: dict[str, tuple[int, str]] = {}
        known_goods: dict[str, _Goods] = {}
        noted: dict[str, list[int]] = defaultdict(list)

        def line_of(key: str, line: int, cells: list[str]) -> Line | None:
            """None if the row is skipped."""
            text = "" if quantity_at is None else cells[quantity_at]
            telling = not ("." in text and type(text) is not str)  # a workbook's 1.200 is not a text's
            if (counted := quantities.get(text)) is None:
                counted = self._quantity(Row(table, line, cells))
                if len(quantities) < _REMEMBERED and telling:
                    quantities[text] = counted
            quantity, note = counted
            if quantity and (item := known_goods.get(name := "\0".join(goods_of(cells)))) is None:
                item = self._goods(Row(table, line, cells))
                if len(known_goods) < _REMEMBERED:
                    known_goods[name] = item
            if not quantity or item is None or not item[0]:
                self.skipped += 1
                noted["skipped for an empty SKU" if quantity else note].append(line)
                return None
            made = Line(item[0], quantity, *item[1])
            if note:
                noted[note].append(line)
            elif telling and len(known_lines) < _LINES_REMEMBERED:
                known_lines[key] = made
            return made

        latest_facts: object = None
        order_lines: list[Line] = []
        for line, cells in table.lines():
            key = "\0".join(all_of(cells))  # one text is found sooner than a tuple of several
            if (made := known_lines.get(key) or line_of(key, line, cells)) is not None:
                if (own_facts := facts_of(cells)) != latest_facts:
                    order_lines, latest_facts = order_of(line, cells), own_facts
                order_lines.append(made)
        self._remarks += [*table.remarks, *(f"{note}: {table.places(rows)}" for note, rows in noted.items())]
        if quantity_at is None:
            self._remarks.append("no quantity column, so every quantity is 1")

    def remarks(self) -> tuple[str, ...]:
        remarks = list(dict.fromkeys(self._remarks))
        if self.released and (undated := len(self.lines) - len(self.released)):
            remarks.append(f"orders with no release time, and so open at the start: {undated:,}")
        return tuple(remarks)

    def _begin(self, table: Table, timed: bool) -> None:
        self.table = table
        self._places: dict[tuple[str, str], int] = {}
        has_releases = "released" in table or "released_time" in table
        if self._settings.use_release_times and not has_releases:
            remedy = 'set orders.columns.released = "ITS HEADER"'
            raise InputError(f"orders.use_release_times needs a released column; {remedy}", table.path)
        # Due times count from the earliest release, even when all orders open at the start.
        self._reads_releases = has_releases and (timed or "due" in table)
        if self._settings.use_release_times:
            table.choice.refuse_rivals("released")
        found = {plain(cell): index for index, cell in enumerate(table.header.cells)} | table.indexes
        self._attributes = {
            name: found[plain(name)] for name in self._attribute_names if plain(name) in found
        }
        for name in self._attribute_names:
            if name not in self._attributes and name != "label":  # a tote has one in any case
                self._remarks.append(f"no column {name!r}, so a rule that asks for it matches no line")

    def _quantity(self, row: Row) -> tuple[int, str]:
        """0 if the line is skipped; and what a remark should say of it."""
        if not row.has("quantity"):
            return 1, "empty quantity taken as 1" if "quantity" in self.table else ""
        quantity, fractions = row.decimal("quantity"), self._settings.fractions
        if quantity <= 0:
            return 0, "skipped for a quantity of zero or less"
        if quantity > _LARGEST_QUANTITY:
            raise row.error(f"{row.text('quantity')[:60]!r} is too large for a quantity", "quantity")
        if not quantity % 1:
            return int(quantity), ""
        if fractions == "refuse":
            remedy = 'set orders.fractions = "round-up" or "skip"'
            raise row.error(f"{row.text('quantity')[:60]!r} is not a whole number; {remedy}", "quantity")
        if fractions == "skip":
            return 0, "skipped for a quantity that is not whole"
        return math.ceil(quantity), "quantity rounded up"

    def _goods(self, row: Row) -> _Goods:
        if not row.has("sku"):
            return "", (None, None, None, ())
        barcode = row.identifier("barcode") if row.has("barcode") else None
        attributes = tuple((name, sys.intern(row.text_at(at))) for name, at in self._attributes.items())
        sku = sys.intern(row.identifier("sku"))
        return sku, (self._place(row, "aisle"), self._place(row, "position"), barcode, attributes)

    def _dated_order(self, line: int, cells: list[str]) -> list[Line]:
        """A short way through ``_order``, for a new order with a plain id and the usual kind of date."""
        table, lines = self.table, self.lines
        order = str(cells[table.indexes["order"]])
        if self.time_kind == "a date" and order.isascii() and order.isalnum() and order not in lines:
            released = table.usual_date(cells[table.indexes["released"]])
            if released is not None:
                self.released[order] = released
                return lines[order]
        return self._order(line, cells)

    def _order(self, line: int, cells: list[str]) -> list[Line]:
        """Take in what a row says of its whole order, and return that order's lines."""
        row = Row(self.table, line, cells)
        order, at = row.identifier("order"), self.table.indexes
        if self._reads_releases and (released := self._release(row)) is not None:
            self.released[order] = min(released, self.released.get(order, released))
        if "due" in at and row.has("due"):
            due = self._seconds(row, "due")
            self.due[order] = min(due, self.due.get(order, due))
        if "priority" in at and (word := row.text("priority").lower()):
            priority = _PRIORITIES[word] if word in _PRIORITIES else row.integer("priority")
            self.priority[order] = max(priority, self.priority.get(order, priority))
        return self.lines[order]

    def orders(self, timed: bool) -> tuple[Order, ...]:
        dated = self.time_kind.startswith("a date")
        first_midnight = min(self.due.values(), default=0) // DAY_SECONDS * DAY_SECONDS if dated else 0
        start = min(self.released.values(), default=first_midnight)
        # Due on a day means by the end of that day.
        grace = DAY_SECONDS if dated and not any(due % DAY_SECONDS for due in self.due.values()) else 0
        ids, due = self.lines.keys(), self.due
        released = (_rounded(each - start) for each in map(self.released.get, ids, repeat(start)))
        dues = (_rounded(due[order] + grace - start) if order in due else None for order in ids)
        return tuple(
            map(
                Order,
                ids,
                map(tuple, self.lines.values()),
                released if timed else repeat(0.0),
                dues if due else repeat(None),
                map(self.priority.get, ids, repeat(0)),
            )
        )

    def _place(self, row: Row, column: str) -> int | None:
        key = column, row.text(column)
        if key[1] and key not in self._places:
            self._places[key] = self._place_number(row, column)
        return self._places.get(key)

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
        if self._prefixes.setdefault(column, prefix) != prefix:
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
