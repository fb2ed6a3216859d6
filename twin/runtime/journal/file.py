"""The journal: one SQLite file of inputs, commands and snapshots. docs/journal.md gives the format."""

import json
import math
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from twin.core.control import Decision, is_report
from twin.core.errors import InputError, TwinError
from twin.core.goods import Account
from twin.core.operable import Thing
from twin.runtime.journal.entries import Acted, Changed, Entry, adapter, encode
from twin.runtime.journal.lookup import ADD_MENTIONS, ADD_NAMES, PART_ENTRIES, Lookup, OrderRow
from twin.runtime.journal.schema import (
    APPLICATION_ID,
    FORMAT_VERSION,
    OLDEST_SQLITE,
    prepare_to_read,
    prepare_to_write,
)
from twin.runtime.plant import Plant

_SQLITE_MAGIC = b"SQLite format 3\0"
_STATE_BYTES_PER_ENTRY = 200  # spaces snapshots, so that large ones do not swamp the entries
_CACHE_KILOBYTES = 128  # pages are written once and seldom read, so a larger cache only fills with them

_SET_ORDER = """
INSERT INTO orders VALUES (?1, ?2, ?3, nullif(?3, iif(?2 = 'open', ?3, NULL)), ?4, ?5, '')
ON CONFLICT (id) DO UPDATE SET status = ?2, ended = excluded.ended, reason = ?4, ending = ?5
"""
_FIRST_EVENT_KEPT = """
SELECT ifnull(
    (SELECT number FROM events WHERE ended >= ? ORDER BY number), (SELECT max(number) + 1 FROM events)
)
"""


class JournalFull(TwinError):
    """The journal cannot be written. What it could not take is kept for the next attempt."""


class SnapshotRow(NamedTuple):
    after: int
    time: float
    state: bytes


class JournalReader:
    """Reads a journal, even one that is being written. It changes nothing."""

    def __init__(self, path: Path, connection: sqlite3.Connection | None = None) -> None:
        self.path = path
        self._db = connection or _open_to_read(path)
        with self._reading():
            self.meta: dict[str, Any] = {k: json.loads(v) for k, v in self._db.execute("SELECT * FROM meta")}
            prepare_to_read(self._db)

    @property
    def id(self) -> str:
        """Tells its sequence of events from that of any other journal."""
        return str(self.meta.get("id", ""))

    def plant_after(self, number: float) -> dict[str, Any]:
        """The keys that were in force after an entry."""
        earlier = (each["plant"] for each in self.meta.get("earlier_plants", ()) if number < each["until"])
        plant: dict[str, Any] = next(earlier, self.meta["plant"])
        return plant

    @contextmanager
    def lookup(self, own_connection: bool = False) -> Iterator[Lookup]:
        """With its own connection it can be used on another thread. It sees what has been flushed."""
        with self._reading():
            if not own_connection:
                yield Lookup(self._db)
                return
            with closing(_connect_to_read(self.path)) as db:
                prepare_to_read(db)
                db.execute("BEGIN")
                yield Lookup(db)

    def entries(self, after: int = 0, role: str | None = None) -> Iterator[Entry]:
        query = "SELECT * FROM entries WHERE number > ?1 AND (?2 IS NULL OR role = ?2) ORDER BY number"
        with self._reading():
            yield from map(Entry._make, self._db.execute(query, (after, role)))

    def snapshot_at(self, time: float) -> SnapshotRow:
        """The last snapshot up to ``time``, or else the oldest."""
        order = "time <= ?1 DESC, iif(time <= ?1, -after, after)"
        with self._reading():
            query = f"SELECT * FROM snapshots WHERE after = (SELECT after FROM snapshots ORDER BY {order})"
            if (row := self._db.execute(query, (time,)).fetchone()) is None:
                raise InputError("is damaged: it holds no snapshot", self.path)
            return SnapshotRow(row[0], row[1], zlib.decompress(row[2]))

    def snapshot_after(self, number: int) -> SnapshotRow:
        with self._reading():
            if (
                row := self._db.execute("SELECT * FROM snapshots WHERE after = ?", (number,)).fetchone()
            ) is None:
                raise InputError("is damaged: a snapshot is missing", self.path, f"entry {number}")
            return SnapshotRow(row[0], row[1], zlib.decompress(row[2]))

    def time_of(self, number: int) -> float:
        """The plant time of an entry; minus infinity if it is gone."""
        with self._reading():
            row = self._db.execute("SELECT time FROM entries WHERE number = ?", (number,)).fetchone()
        return row[0] if row else -math.inf

    def span(self) -> tuple[float, float]:
        """The plant times that it covers."""
        with self._reading():
            first, last = self._db.execute("SELECT min(time), max(time) FROM snapshots").fetchone()
            latest = self._db.execute("SELECT time FROM entries ORDER BY number DESC LIMIT 1").fetchone()
        return first, max(last, latest[0] if latest else last)

    def find_order(self, order: str) -> OrderRow | None:
        with self.lookup() as lookup:
            return lookup.order(order)

    def endings(self, after: int, limit: int) -> list[OrderRow]:
        query = "SELECT * FROM orders WHERE ending > ? ORDER BY ending LIMIT ?"
        with self._reading():
            return list(map(OrderRow._make, self._db.execute(query, (after, limit))))

    def orders(self) -> Iterator[OrderRow]:
        with self._reading():
            yield from map(OrderRow._make, self._db.execute("SELECT * FROM orders"))

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, zlib.error, json.JSONDecodeError) as error:
            raise InputError(f"is damaged: {error}", self.path) from None


class Journal(JournalReader):
    """Writes a journal. Rows wait in memory until :meth:`flush` commits them all at once.

    A ``scratch`` journal ends with its process, and so never waits for the disk.
    """

    def __init__(self, path: Path, plant: Plant, scratch: bool = False) -> None:
        _check_sqlite(path)
        if not is_empty(path):
            _open_to_read(path).close()
        self._lock = _lock(path)
        try:
            db = sqlite3.connect(path, isolation_level=None)
            care = "OFF" if scratch else "FULL" if plant.journal.survives == "power-cut" else "NORMAL"
            db.execute(f"PRAGMA synchronous = {care}")
            db.execute("PRAGMA journal_mode = WAL")
            db.execute(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
            prepare_to_write(db)
        except sqlite3.Error as error:
            self._lock.close()
            raise InputError(f"cannot be written: {error}", path) from None
        super().__init__(path, db)
        self._settings = plant.journal
        self.follow(plant)
        query = "SELECT ifnull(max(after), 0), (SELECT ifnull(max(number), 0) FROM entries) FROM snapshots"
        snapshot, entry = db.execute(query).fetchone()
        self._number: int = max(snapshot, entry)
        self._snapshot_number: int = snapshot + self._settings.snapshot_entries
        self._entries: list[tuple[Any, ...]] = []
        self._orders: list[tuple[str, str, float, str, int | None]] = []
        self._events: list[tuple[Any, ...]] = []
        self._accounts: list[tuple[str | None, int]] = []
        self._mentions: dict[tuple[int, str, str], str] = {}
        self._digests: list[tuple[str, str]] = []
        self._snapshots: list[SnapshotRow] = []
        self._meta: dict[str, Any] = {}

    @property
    def number(self) -> int:
        """Of the latest entry."""
        return self._number

    def set_meta(self, **values: Any) -> None:
        self.meta.update(values)
        self._meta.update(values)

    def input(self, cell: str, now: float, event: object, serial: int | None = None) -> None:
        self._add(cell, now, "report" if is_report(event) else "input", event, serial, "")

    def command(self, cell: str, now: float, decision: Decision) -> None:
        self._add(cell, now, "command", decision.command, None, decision.reason)

    def notice(self, cell: str, now: float, notice: object) -> None:
        self._add(cell, now, "notice", notice, None, "")

    def action(self, cell: str, now: float, acted: Acted) -> None:
        self._add(cell, now, "action", acted, None, "")

    def mention(self, things: Iterable[Thing]) -> None:
        """The latest entry concerns these."""
        number, mentions = self._number, self._mentions
        for kind, name in things:
            key = number // PART_ENTRIES, name, kind
            mentions[key] = f"{mentions[key]},{number}" if key in mentions else str(number)

    def change(self, now: float, changed: Changed, plant: Plant) -> None:
        """The caller adds a snapshot before the next flush, so that a kill leaves all of it or nothing."""
        self._add("", now, "input", changed, None, "")
        with self._reading():
            oldest = self._db.execute("SELECT min(after) FROM snapshots").fetchone()[0]
        earlier = [each for each in self.meta.get("earlier_plants", ()) if each["until"] > oldest]
        earlier.append({"until": self._number, "plant": self.meta["plant"]})
        self.set_meta(plant=plant.document(), earlier_plants=earlier)

    def follow(self, plant: Plant) -> None:
        """The entries to come are those of this plant's cells."""
        self._signals = {name: plant.kind(name).signals for name in plant.cells}

    def order(
        self,
        order: str,
        status: str,
        now: float,
        reason: str,
        ending: int | None = None,
        account: Account | None = None,
    ) -> None:
        self._orders.append((order, status, now, reason, ending))
        if ending is not None:
            self._events.append((ending, order, status, now, time.time(), reason, _as_json(account)))

    def account(self, event: int, account: Account) -> None:
        """For an event that was written without one."""
        self._accounts.append((_as_json(account), event))

    def digest(self, order: str, digest: str) -> None:
        """For an order that has just been accepted: tells a repeat from another order with its id."""
        self._digests.append((digest, order))

    def snapshot(self, now: float, state: bytes) -> None:
        self._snapshots.append(SnapshotRow(self._number, now, zlib.compress(state, 1)))
        spacing = max(self._settings.snapshot_entries, len(state) // _STATE_BYTES_PER_ENTRY)
        self._snapshot_number = self._number + spacing

    @property
    def snapshot_due(self) -> bool:
        return self._number >= self._snapshot_number

    @property
    def unwritten(self) -> int:
        return len(self._entries) + len(self._orders) + len(self._snapshots) + len(self._meta)

    def flush(self) -> None:
        if not self.unwritten:
            return
        db, part = self._db, self._number // PART_ENTRIES
        try:
            db.execute("BEGIN")
            db.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", self._entries)
            if self._mentions:
                db.executemany(ADD_MENTIONS, [(*key, numbers) for key, numbers in self._mentions.items()])
            if self._entries and (first := self._entries[0][0] - 1) // PART_ENTRIES < part:
                db.execute(ADD_NAMES, (first // PART_ENTRIES, part))
            if self._orders:
                db.executemany("REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", self._events)
                db.executemany(_SET_ORDER, self._orders)
                db.executemany("UPDATE orders SET digest = ? WHERE id = ?", self._digests)
            if self._accounts:
                db.executemany("UPDATE events SET account = ? WHERE number = ?", self._accounts)
            if self._meta:
                meta = [(key, json.dumps(value)) for key, value in self._meta.items()]
                db.executemany("REPLACE INTO meta VALUES (?, ?)", meta)
            if self._snapshots:
                db.executemany("REPLACE INTO snapshots VALUES (?, ?, ?)", self._snapshots)
                self._trim()
            db.execute("COMMIT")
        except sqlite3.Error as error:
            if db.in_transaction:
                db.rollback()
            raise JournalFull(f"{self.path}: cannot be written: {error}") from None
        self._entries, self._orders, self._digests, self._snapshots, self._meta = [], [], [], [], {}
        self._events, self._accounts, self._mentions = [], [], {}

    def close(self) -> None:
        super().close()
        self._lock.close()

    def _add(self, cell: str, now: float, role: str, event: object, serial: int | None, reason: str) -> None:
        self._number += 1
        name, data = encode(event, self._signals.get(cell))
        self._entries.append((self._number, time.time(), now, cell, role, name, data, serial, reason))

    def _trim(self) -> None:
        """Drop the oldest snapshot and all that led to the next. SQLite reuses the pages."""
        db = self._db
        while self._used_bytes() > self._settings.keep_megabytes * 1e6:
            second = db.execute(
                "SELECT after, time FROM snapshots ORDER BY after LIMIT 1 OFFSET 1"
            ).fetchone()
            if second is None:
                return
            db.execute("DELETE FROM snapshots WHERE after < ?", second[:1])
            db.execute("DELETE FROM entries WHERE number <= ?", second[:1])
            for table in ("mentions", "names"):
                db.execute(f"DELETE FROM {table} WHERE part < ?", (second[0] // PART_ENTRIES,))
            # Events go in sequence, so that a WMS finds no gap among those that are left.
            kept = db.execute(_FIRST_EVENT_KEPT, second[1:]).fetchone()
            db.execute("DELETE FROM orders WHERE ending < ?", kept)
            db.execute("DELETE FROM events WHERE number < ?", kept)

    def _used_bytes(self) -> int:
        query = "SELECT (page_count - freelist_count) * page_size FROM "
        used: int = self._db.execute(
            query + "pragma_page_count, pragma_freelist_count, pragma_page_size"
        ).fetchone()[0]
        return used


def _as_json(account: Account | None) -> str | None:
    return None if account is None else adapter(Account).dump_json(account, exclude_defaults=True).decode()


def is_empty(path: Path) -> bool:
    return not path.exists() or (path.is_file() and path.stat().st_size == 0)


def _open_to_read(path: Path) -> sqlite3.Connection:
    """Refuses, from the header alone, a file that is no journal or is too new: SQLite might alter it."""
    try:
        with path.open("rb") as file:
            header = file.read(100)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    version, application = int.from_bytes(header[60:64]), int.from_bytes(header[68:72])
    if not header.startswith(_SQLITE_MAGIC) or application != APPLICATION_ID:
        raise InputError("is not a journal", path)
    if version > FORMAT_VERSION:
        cause = f"is a journal of format {version}, and this release reads up to {FORMAT_VERSION}; upgrade"
        raise InputError(cause, path)
    _check_sqlite(path)
    return _connect_to_read(path)


def _check_sqlite(path: Path) -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        needed = ".".join(map(str, OLDEST_SQLITE))
        raise InputError(f"needs SQLite {needed} or later, and Python has {sqlite3.sqlite_version}", path)


def _connect_to_read(path: Path) -> sqlite3.Connection:
    """A journal that was closed has no log beside it, and can be read from a read-only folder too."""
    uri = f"{path.resolve().as_uri()}?mode=ro"
    for attempt in (uri, f"{uri}&immutable=1"):
        try:
            db = sqlite3.connect(attempt, uri=True, check_same_thread=False)
            db.execute("PRAGMA user_version")
        except sqlite3.Error as error:
            cause = f"cannot be read: {error}"
        else:
            return db
    raise InputError(cause, path)


def _lock(path: Path) -> sqlite3.Connection:
    """One writer at a time. SQLite's own lock is portable, and ends with the process."""
    try:
        lock = sqlite3.connect(f"{path.resolve()}-lock", timeout=1, isolation_level=None)
    except sqlite3.Error as error:
        raise InputError(f"cannot be written: {error}", path) from None
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        lock.close()
        raise InputError("is in use by another controller", path) from None
    return lock


@contextmanager
def reading(path: Path) -> Iterator[JournalReader]:
    with closing(JournalReader(path)) as reader:
        yield reader
