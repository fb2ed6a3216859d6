"""What operators and a WMS ask about orders, totes, trays and stock. Call it on the controller's event loop.

A question that may read much of the journal is a coroutine. It reads on another thread, with a connection of
its own, so that no decision waits for it.
"""

import asyncio
import json
import math
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

from twin.core.errors import suggest
from twin.core.goods import Account
from twin.core.operable import Kind, Thing
from twin.core.signals import Layout
from twin.runtime.controller import Controller, operating
from twin.runtime.controller.cell import Cell
from twin.runtime.journal.entries import Entry, adapter, in_words
from twin.runtime.journal.file import JournalReader
from twin.runtime.journal.lookup import EventRow, Lookup, OrderRow
from twin.runtime.live.intake.messages import (
    Event,
    LineStatus,
    Match,
    Matches,
    Orders,
    OrderStatus,
    Refusal,
    Step,
    Stock,
    StockPlace,
    Trace,
)

T = TypeVar("T")

_MOST_STEPS = 500
_MOST_MATCHES = 50
_LINES_PER_PAGE = 20_000
_LINES_PER_TURN = 500  # then the cells get a turn


class Queries:
    """``journal`` is for a controller that plays one back, and so writes none."""

    def __init__(self, controller: Controller, journal: JournalReader | None = None) -> None:
        self._controller = controller
        self._reader = journal or controller.journal

    def cell(self, name: str) -> Cell:
        cells = self._controller.cells
        if name not in cells:
            raise Refusal("unknown", f"there is no cell {name!r:.60}; {suggest(name, cells)}")
        return cells[name]

    def service(self, name: str) -> dict[str, Any]:
        """What operators have done to a cell."""
        controller, cell = self._controller, self.cell(name)
        draining, out = controller.desk.state.stations[name].draining, cell.control.state.out_of_service
        return {
            "draining": draining,
            "drained": draining and operating.drained(controller, cell),
            "devices": {device: device not in out for device in cell.control.devices()},
        }

    def stock(self, sku: str) -> Stock:
        found = operating.shelves(self._controller, sku)
        return Stock(sku=sku, places=[StockPlace(cell=cell, **shelf._asdict()) for cell, shelf in found])

    def order(self, order: str) -> OrderStatus:
        return self.order_and_account(order)[0]

    def order_and_account(self, order: str) -> tuple[OrderStatus, Account | None]:
        if self._reader is None and order in self._controller.desk.state.tickets:
            return self._open(order, None), None
        with self._journal.lookup() as lookup:
            row = lookup.order(order)
            ending = lookup.ending(row) if row else None
        if order in self._controller.desk.state.tickets:
            return self._open(order, row), None
        if row is None:
            raise Refusal("unknown", f"there is no order {order!r:.220}")
        return _ended(row, ending), _account(ending)

    def events(self, after: int, limit: int) -> list[Event]:
        with self._journal.lookup() as lookup:
            return _events(lookup, self._journal.id, after, limit)

    async def orders(
        self, status: str | None = None, after: str = "", limit: int = 100, text: str = ""
    ) -> Orders:
        """A page of orders by id, of those with ``text`` in it."""

        def read(lookup: Lookup) -> tuple[list[OrderRow], dict[str, OrderStatus]]:
            rows, ended, lines = lookup.orders(status, text, after, limit + 1), {}, 0
            for row in rows[:limit]:
                if lines < _LINES_PER_PAGE:
                    ended[row.id] = _ended(row, lookup.ending(row))
                    lines += len(ended[row.id].lines)
            return rows, ended

        (rows, ended), page, lines = await self._aside(read), [], 0
        for row in rows[: len(ended)]:
            if row.id in self._controller.desk.state.tickets:
                page.append(self._open(row.id, row))
            else:
                page.append(self.order(row.id) if row.status == "open" else ended[row.id])
            before, lines = lines, lines + len(page[-1].lines)
            if lines >= _LINES_PER_PAGE:
                break
            if lines // _LINES_PER_TURN > before // _LINES_PER_TURN:
                await asyncio.sleep(0)
        listed = [each for each in page if status in (None, each.status)]  # it may have changed since
        return Orders(orders=listed, next=page[-1].id if len(rows) > len(page) else None)

    async def latest_ended(self, limit: int, until: float = math.inf) -> list[OrderStatus]:
        """The latest first, up to a plant time."""
        return await self._aside(
            lambda lookup: [_ended(row, lookup.ending(row)) for row in lookup.latest_ended(limit, until)]
        )

    async def history(self, role: str, limit: int, before: int | None = None) -> list[Entry]:
        """The latest notices or actions before an entry's number, the latest first."""
        return await self._aside(lambda lookup: lookup.history(role, limit, before))

    async def search(self, text: str) -> Matches:
        """Orders, totes and trays by a part of their ids."""
        return await self._aside(partial(_search, text))

    async def trace(self, name: str, kind: str | None = None) -> Trace:
        """Without ``kind``, an order goes before a tote, and a tote before a tray."""
        layouts = self._controller.run.plant.layouts
        unmentioned = self._journal.meta.get("mentions_after", math.inf)
        return await self._aside(partial(_trace, name, kind, layouts, unmentioned))

    @property
    def _journal(self) -> JournalReader:
        if self._reader is None:
            raise Refusal("conflict", "this run keeps no journal; start it with --journal FILE")
        return self._reader

    async def _aside(self, read: Callable[[Lookup], T]) -> T:
        journal = self._journal

        def work() -> T:
            with journal.lookup(own_connection=True) as lookup:
                return read(lookup)

        return await asyncio.to_thread(work)

    def _open(self, order: str, row: OrderRow | None) -> OrderStatus:
        controller = self._controller
        ticket, account = controller.desk.state.tickets[order], operating.progress(controller, order)
        return OrderStatus(
            id=order,
            status="open",
            accepted_at=row.accepted if row else ticket.accepted_at,
            reason=operating.waits_for(controller, order),
            cells=ticket.cells,
            lines=_lines(account),
            attempt=account.attempt,
        )


def time_of_day(wall: float | None) -> str | None:
    return None if wall is None else datetime.fromtimestamp(wall, UTC).isoformat(timespec="milliseconds")


def _account(ending: EventRow | None) -> Account | None:
    account: Account | None = None
    if ending is not None and ending.account is not None:
        account = adapter(Account).validate_json(ending.account)
    return account


def _lines(account: Account | None) -> list[LineStatus]:
    return [
        LineStatus(sku=each.line.sku, quantity=each.line.quantity, done=each.done, place=each.whereabouts)
        for each in (account.lines if account else ())
    ]


def _ended(row: OrderRow, ending: EventRow | None) -> OrderStatus:
    account = _account(ending)
    return OrderStatus(
        id=row.id,
        status=row.status,
        accepted_at=row.accepted,
        ended_at=row.ended,
        ended_on=time_of_day(ending.wall if ending else None),
        reason=row.reason,
        lines=_lines(account),
        attempt=account.attempt if account else 1,
    )


def _events(lookup: Lookup, journal: str, after: int, limit: int) -> list[Event]:
    return [
        Event(
            number=row.number,
            journal=journal,
            id=row.id,
            status=row.status,
            ended_at=row.ended,
            ended_on=time_of_day(row.wall),
            reason=row.reason,
            lines=_lines(_account(row)),
        )
        for row in lookup.events(after, limit)
    ]


def _search(text: str, lookup: Lookup) -> Matches:
    exact = lookup.order(text)
    rows = [*filter(None, [exact]), *lookup.orders(None, text, "", _MOST_MATCHES + 1)]
    orders = [Match(id=row.id, kind="order", status=row.status) for row in dict.fromkeys(rows)]
    carriers = [Match(id=each.id, kind=each.kind) for each in lookup.carriers(text, _MOST_MATCHES + 1)]
    # Each kind gets a share, or a number that many orders contain would hide the tray that has it.
    matches = orders[: max(_MOST_MATCHES // 2, _MOST_MATCHES - len(carriers))] + carriers
    matches.sort(key=lambda match: match.id != text)
    return Matches(matches=matches[:_MOST_MATCHES], more=len(orders) + len(carriers) > _MOST_MATCHES)


def _trace(
    name: str, kind: str | None, layouts: dict[str, Layout], unmentioned: float, lookup: Lookup
) -> Trace:
    row = lookup.order(name) if kind in (None, "order") else None
    kinds: list[Kind] = ["order"] if row else [each for each in lookup.kinds_of(name) if kind in (None, each)]
    if not kinds:
        what = kind or "order, tote or tray"
        raise Refusal("unknown", f"the journal knows of no {what} {name!r:.220}")
    entries = lookup.mentions(Thing(kinds[0], name), _MOST_STEPS + 1)
    if row is not None and unmentioned:
        entries = lookup.naming(row, unmentioned, _MOST_STEPS) + entries
    labels: dict[tuple[str, int], str] = {}
    steps = [_step(entry, layouts.get(entry.cell), labels) for entry in entries[-_MOST_STEPS:]]
    if row is not None and (not entries or entries[0].name not in ("acted", "accepted")):
        steps.insert(0, Step(time=row.accepted, role="input", name="accepted", text="accepted"))
    if row is not None and (ending := lookup.ending(row)) is not None:
        on, status = time_of_day(ending.wall), ending.status
        text = f"held: {row.reason}" if status == "held" else status
        steps.append(Step(time=ending.ended, on=on, role="event", name=status, text=text, reason=row.reason))
    for before, step in pairwise(steps):  # each PLC has its own clock, and one may be behind another
        step.time = max(step.time, before.time)
    return Trace(id=name, kind=kinds[0], steps=steps, earlier=len(entries) > _MOST_STEPS)


def _step(entry: Entry, layout: Layout | None, labels: dict[tuple[str, int], str]) -> Step:
    """After its scan, a tote goes by a tracking number. ``labels`` remembers whose that is."""
    text, actor = in_words(entry, layout)
    if '"tote":' in entry.data and isinstance(tote := (fields := json.loads(entry.data)).get("tote"), int):
        if fields.get("barcode"):
            labels[entry.cell, tote] = fields["barcode"]
        elif (label := labels.get((entry.cell, tote))) and label not in text:
            text = f"{label}: {text}"
    return Step(
        time=entry.time,
        on=time_of_day(entry.wall),
        cell=entry.cell,
        role=entry.role,
        name=entry.name,
        text=text,
        reason=entry.reason,
        actor=actor,
    )
