"""How inputs, commands and notices are written in a journal, and read back."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import ConfigDict, TypeAdapter

from twin.core.control import Alarm, Arrived, Cancel, Cleared, Gap, Planned, Submit, Tick
from twin.core.ends import Position
from twin.core.orders import Order
from twin.core.signals import Signals


@dataclass(frozen=True, slots=True)
class Accepted:
    """The desk took orders in while the plant was running."""

    orders: tuple[Order, ...]


@dataclass(frozen=True, slots=True)
class Withdrawn:
    """The desk cancelled an order before any cell had it."""

    order: str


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


class Entry(NamedTuple):
    """One row. ``role`` is report, input, command or notice; ``data`` is a JSON object."""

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
_BY_NAME: dict[str, type] = {event.__name__.lower(): event for event in _EVENTS}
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
