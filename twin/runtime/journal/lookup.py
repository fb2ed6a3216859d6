"""Finds orders, totes and trays in a journal, and the entries that concern them.

The table ``mentions`` has a row for each thing in each part of the journal. Since the part comes first in its
key, a writer touches only the newest pages, the oldest part is dropped as a whole, and a trace is one
look-up in each part. ``names`` has the totes and trays of each finished part in one text, which tells a
search quickly whether to look there.
"""

import json
import math
import sqlite3
from contextlib import closing
from typing import NamedTuple

from twin.core.operable import Kind, Thing
from twin.runtime.journal.entries import Entry
from twin.runtime.journal.schema import HISTORIES

PART_ENTRIES = 8192

ADD_MENTIONS = """
INSERT INTO mentions VALUES (?, ?, ?, ?)
ON CONFLICT (part, id, kind) DO UPDATE SET entries = entries || ',' || excluded.entries
"""
ADD_NAMES = """
REPLACE INTO names SELECT part, lower(group_concat(id, ' ')) FROM mentions
WHERE part >= ? AND part < ? AND kind != 'order' GROUP BY part
"""
_PAGE_BYTES = 1_000_000
_LONGEST_DATA = 2000  # an entry that hands a cell a whole file of orders is not read for one of them
_ENTRY = (
    f"number, wall, time, cell, role, name, iif(length(data) > {_LONGEST_DATA}, '', data), serial, reason"
)


class OrderRow(NamedTuple):
    """``ending`` is the number of its latest event. ``digest`` is empty unless a WMS sent it."""

    id: str
    status: str
    accepted: float
    ended: float | None
    reason: str
    ending: int | None
    digest: str


class EventRow(NamedTuple):
    """An order has ended. ``account`` is JSON; an early release kept none."""

    number: int
    id: str
    status: str
    ended: float
    wall: float | None
    reason: str
    account: str | None


class Lookup:
    """A connection serves one thread at a time."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def order(self, order: str) -> OrderRow | None:
        row = self._db.execute("SELECT * FROM orders WHERE id = ?", (order,)).fetchone()
        return OrderRow._make(row) if row else None

    def orders(self, status: str | None, text: str, after: str, limit: int) -> list[OrderRow]:
        """In the order of their ids."""
        query = r"""
            SELECT * FROM orders WHERE id > ?1 AND (?2 IS NULL OR status = ?2) AND id LIKE ?3 ESCAPE '\'
            ORDER BY id LIMIT ?4
        """
        return list(map(OrderRow._make, self._db.execute(query, (after, status, _containing(text), limit))))

    def events(self, after: int, limit: int) -> list[EventRow]:
        """Fewer than ``limit`` if the orders are very long."""
        events, size = [], 0
        query = "SELECT * FROM events WHERE number > ? ORDER BY number LIMIT ?"
        with closing(self._db.execute(query, (after, limit))) as rows:
            for event in map(EventRow._make, rows):
                events.append(self._dated(event))
                if (size := size + len(event.account or "")) > _PAGE_BYTES:
                    break
        return events

    def ending(self, order: OrderRow) -> EventRow | None:
        events = self.events(order.ending - 1, 1) if order.ending else []
        return events[0] if events and events[0].number == order.ending else None

    def latest_ended(self, limit: int, until: float = math.inf) -> list[OrderRow]:
        query = "SELECT * FROM orders WHERE ending IS NOT NULL AND ended <= ? ORDER BY ending DESC LIMIT ?"
        return list(map(OrderRow._make, self._db.execute(query, (until, limit))))

    def history(self, role: str, limit: int, before: int | None = None) -> list[Entry]:
        """The latest notices of alarms, or actions, the latest first."""
        query = f"SELECT * FROM entries WHERE {HISTORIES[role]} AND number < ? ORDER BY number DESC LIMIT ?"
        return list(
            map(Entry._make, self._db.execute(query, (math.inf if before is None else before, limit)))
        )

    def carriers(self, text: str, limit: int) -> list[Thing]:
        """The totes and trays with ``text`` in their ids: an exact match, then those seen last."""
        found = dict.fromkeys(Thing(kind, text) for kind in self.kinds_of(text) if kind != "order")
        without = set(self._db.execute("SELECT part FROM names WHERE NOT instr(ids, lower(?))", (text,)))
        query = r"SELECT kind, id FROM mentions WHERE part = ? AND kind != 'order' AND id LIKE ? ESCAPE '\'"
        for part in self._parts():
            if len(found) < limit and (part,) not in without:
                found |= {Thing(*row): None for row in self._db.execute(query, (part, _containing(text)))}
        return sorted(found, key=lambda each: (each.id != text, each))[:limit]

    def kinds_of(self, name: str) -> list[Kind]:
        query = "SELECT kind FROM mentions WHERE part = ? AND id = ?"
        return sorted({kind for part in self._parts() for (kind,) in self._db.execute(query, (part, name))})

    def mentions(self, thing: Thing, limit: int) -> list[Entry]:
        """The latest entries that concern it, oldest first. Data that is very long is left out."""
        numbers: list[int] = []
        query = "SELECT entries FROM mentions WHERE part = ? AND id = ? AND kind = ?"
        for part in self._parts():
            if len(numbers) >= limit:
                break
            for (listed,) in self._db.execute(query, (part, thing.id, thing.kind)):
                numbers += sorted(set(map(int, listed.split(","))), reverse=True)
        query = f"SELECT {_ENTRY} FROM entries WHERE number = ?"
        rows = (self._db.execute(query, (number,)).fetchone() for number in reversed(numbers[:limit]))
        return [Entry._make(row) for row in rows if row]

    def naming(self, order: OrderRow, until: float, limit: int) -> list[Entry]:
        """For entries older than ``mentions``: those of the order's time that spell out its id."""
        first = self._entry_at(order.accepted - 60)[0]
        last = math.inf if order.ended is None else self._entry_at(order.ended + 60)[0]
        query = f"""
            SELECT {_ENTRY} FROM entries WHERE number BETWEEN ?1 AND ?2
            AND (instr(data, ?3 || '"') OR instr(data, ?3 || '/')) ORDER BY number LIMIT ?4
        """
        quoted = json.dumps(order.id, ensure_ascii=False)[:-1]
        return list(map(Entry._make, self._db.execute(query, (first, min(last, until), quoted, limit))))

    def _parts(self) -> range:
        """The newest first."""
        query = "SELECT (SELECT min(part) FROM mentions), (SELECT max(part) FROM mentions)"
        first, last = self._db.execute(query).fetchone()
        return range(0) if first is None else range(last, first - 1, -1)

    def _dated(self, event: EventRow) -> EventRow:
        """An early release kept the time of day only in its entries."""
        return event if event.wall is not None else event._replace(wall=self._entry_at(event.ended)[1])

    def _entry_at(self, time: float) -> tuple[int, float | None]:
        """The number and wall time of the first entry at a plant time, or else of the last."""
        query = "SELECT (SELECT min(number) FROM entries), (SELECT max(number) FROM entries)"
        low, high = self._db.execute(query).fetchone()
        if low is None:
            return 0, None
        query = "SELECT time, wall FROM entries WHERE number >= ? ORDER BY number LIMIT 1"
        while low < high:
            middle = (low + high) // 2
            if self._db.execute(query, (middle,)).fetchone()[0] < time:
                low = middle + 1
            else:
                high = middle
        return low, self._db.execute(query, (low,)).fetchone()[1]


def _containing(text: str) -> str:
    """A pattern for LIKE, which ignores the case of English letters."""
    return "%" + "".join("\\" * (letter in "%_\\") + letter for letter in text) + "%"
