"""How inputs, commands and notices are written in a journal, and read back."""

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import ConfigDict, TypeAdapter

from twin.core.control import Alarm, Arrived, Cancel, Cleared, Gap, Planned, Submit, Tick
from twin.core.ends import Position
from twin.core.goods import Account
from twin.core.operable import Recall, Service
from twin.core.orders import Order
from twin.core.signals import Layout, Signals
from twin.core.tags import Unreadable
from twin.links.record import Telegram


@dataclass(frozen=True, slots=True)
class Accepted:
    """The desk took orders in while the plant was running. It held the ``impossible`` ones at once."""

    orders: tuple[Order, ...]
    impossible: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Withdrawn:
    """The desk cancelled an order before any of its goods had moved."""

    order: str


@dataclass(frozen=True, slots=True)
class Retried:
    """The desk opened a held order again. If it was still ``impossible``, it held it again at once."""

    order: str
    account: Account
    impossible: str = ""


@dataclass(frozen=True, slots=True)
class Dismissed:
    """The desk cancelled a held order."""

    order: str
    reason: str
    account: Account | None = None


@dataclass(frozen=True, slots=True)
class Draining:
    """The desk stopped giving orders to a cell, or began again."""

    cell: str
    draining: bool


@dataclass(frozen=True, slots=True)
class Marked:
    """From here on, made-up orders get ids that differ from the earlier ones, by way of ``salt``."""

    salt: str


@dataclass(frozen=True, slots=True)
class KeyChange:
    """None stands for a key or table that is not there."""

    key: str
    old: Any
    new: Any

    @property
    def values(self) -> str:
        if isinstance(self.old, dict) or isinstance(self.new, dict):
            return "is new" if self.old is None else "is removed"
        old, new = ("unset" if each is None else f"{_to_json(each):.200}" for each in (self.old, self.new))
        return f"changes from {old} to {new}"

    def __str__(self) -> str:
        return f"{self.key} {self.values}"


@dataclass(frozen=True, slots=True)
class Changed:
    """The controller was started with other keys. The snapshot after this entry is the state under them."""

    keys: tuple[KeyChange, ...]


@dataclass(frozen=True, slots=True)
class Acted:
    """Someone did something. What that does to the controller follows in entries of its own."""

    actor: str
    action: str
    subject: str = ""
    detail: str = ""

    def __str__(self) -> str:
        what = " ".join(filter(None, (self.action, self.subject))) + f" ({self.detail})" * bool(self.detail)
        return f"{what}, by {self.actor}" if self.actor else what


@dataclass(frozen=True, slots=True)
class Met:
    """The controller took its place in the handshake from a PLC that was new to it."""

    position: Position


@dataclass(frozen=True, slots=True)
class Differed:
    """In shadow mode, the incumbent decided otherwise."""

    decision: str
    situation: str
    theirs: str
    ours: str
    reason: str
    situation_text: str = ""
    theirs_text: str = ""
    ours_text: str = ""
    cause: str = ""
    label: str = ""
    line: int = 0  # of a site's log
    clock: str = ""  # the time by that log's clock


@dataclass(frozen=True, slots=True)
class Acknowledged:
    """Someone has seen an alarm."""

    code: str
    by: str
    alarm: str = ""  # its id


class Entry(NamedTuple):
    """One row. ``role`` is report, input, command, notice or action; ``data`` is a JSON object."""

    number: int
    wall: float
    time: float
    cell: str
    role: str
    name: str
    data: str
    serial: int | None
    reason: str


_EVENTS = (Submit, Cancel, Arrived, Tick, Planned, Gap, Accepted, Withdrawn, Met, Alarm, Cleared, Differed)
_OPERATIONS = (Service, Recall, Retried, Dismissed, Draining, Marked, Changed, Acted, Acknowledged)
_BY_NAME: dict[str, type] = {
    event.__name__.lower(): event for event in (*_EVENTS, *_OPERATIONS, Unreadable, Telegram)
}
_IN_WORDS = {
    "submit": "given to the cell",
    "recall": "taken back from the cell, to wait",
    "accepted": "accepted",
    "cancel": "cancellation asked for",
}
_to_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode
_adapters: dict[type, TypeAdapter[Any]] = {}


def adapter(kind: type) -> TypeAdapter[Any]:
    """Converts between ``kind`` and JSON. Infinite times survive the trip."""
    if kind not in _adapters:
        # Pydantic takes a configuration for a union, but not for a bare dataclass.
        union: Any = kind | None
        _adapters[kind] = TypeAdapter(union, config=ConfigDict(ser_json_inf_nan="constants"))
    return _adapters[kind]


def encode(event: Any, signals: Signals | None) -> tuple[str, str]:
    """The name and data of an event's entry."""
    if isinstance(event, tuple) and signals is not None:
        channel = signals.by_type[type(event)]
        return channel.path, _to_json(dict(zip(channel.fields, event, strict=True)))
    kind = type(event)
    return kind.__name__.lower(), adapter(kind).dump_json(event, exclude_defaults=True).decode()


def decode(entry: Entry, signals: Signals | None) -> Any:
    if entry.role in ("report", "command") and signals is not None:
        return signals.by_path[entry.name].message(**json.loads(entry.data))
    return adapter(_BY_NAME[entry.name]).validate_json(entry.data)


def in_words(entry: Entry, layout: Layout | None) -> tuple[str, str]:
    """What an entry says of the order, tote or tray that it concerns, and who did it if anyone did."""
    try:
        event = None if entry.name in _IN_WORDS else decode(entry, layout.signals if layout else None)
    except (LookupError, TypeError, ValueError):  # its cell has left the plant since
        return f"{entry.name} {entry.data}", ""
    if isinstance(event, Arrived):
        return f"line {event.line + 1} {'will not come' if event.short else 'has come'} from upstream", ""
    if isinstance(event, tuple) and layout is not None and layout.code_names:
        fields = zip(layout.signals.by_type[type(event)].fields, event, strict=True)
        event = type(event)(*(layout.code_names.get(name, {}).get(value, value) for name, value in fields))
    if isinstance(event, tuple | Acted):
        return str(event), event.actor if isinstance(event, Acted) else ""
    return _IN_WORDS.get(entry.name, entry.name), ""
