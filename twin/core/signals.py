"""Signals are declared once, as channels. Every tag, node, register and topic derives from them."""

import enum
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

from twin.core.tags import TEXT_BYTES, Block, Side, Tag, TagType, UInt16, UInt32, Values

Message = tuple[Any, ...]
"""A report or a command: a NamedTuple whose fields are ``Annotated[UInt16, "meaning"]`` and the like.

Its ``__str__`` says it in an operator's words. Every message has one.
"""


@dataclass(frozen=True)
class Channel:
    """Carries one type of message to or from one device, or one bank of like devices.

    ``ring`` is its number of slots: a power of two, so that they stay in step when numbers wrap.
    The rest concerns commands. Two commands are rival answers to one question if their ``subject`` fields
    are equal, and they agree if all but their ``advisory`` fields are. One that reaches the device more
    than ``deadline_seconds`` after its cause is counted as late. ``inferred`` says that later reports show
    what was commanded, even where the command itself cannot be read. ``awaited`` says that the equipment
    waits for this answer, so that an exported PLC program holds it to the cell's deadline.
    A ``repeatable`` command does no harm if it comes twice, so a PLC that lost its memory gets it again.

    ``tracking`` names the fields, of a report or a command, that hold a tote's tracking number: a link maps
    those of a site that counts otherwise. The report that gives each tote a new one ``numbers_totes``.
    """

    device: str
    name: str
    message: type[Message]
    ring: int = 8
    subject: tuple[str, ...] = ()
    advisory: tuple[str, ...] = ()
    deadline_seconds: float | None = None
    inferred: bool = False
    awaited: bool = False
    repeatable: bool = False
    tracking: tuple[str, ...] = ()
    numbers_totes: bool = False

    def __post_init__(self) -> None:
        if self.ring < 1 or self.ring & (self.ring - 1):
            raise ValueError(f"the ring of {self.path} must be a power of two")
        if clash := set(self.fields) & set(Header._fields):
            raise ValueError(f"{self.path} may not have a field named {clash.pop()}")

    @cached_property
    def path(self) -> str:
        return f"{self.device}.{self.name}"

    @cached_property
    def fields(self) -> tuple[str, ...]:
        return tuple(self.message.__annotations__)


class PackML(enum.IntEnum):
    STOPPED = 2
    IDLE = 4
    SUSPENDED = 5
    EXECUTE = 6
    ABORTED = 9
    HELD = 11


class Cause(enum.IntEnum):
    """Why a cell is not executing."""

    NONE = 0
    OPERATOR = 1
    CONTROLLER_LOST = 2
    EMERGENCY_STOP = 3
    JAM = 4


class Action(enum.IntEnum):
    HOLD = 1
    RESUME = 2
    ABORT = 3
    RESET = 4
    ANNOUNCE = 5


class MachineState(NamedTuple):
    """The cell's state changed."""

    state: Annotated[UInt16, "PackML: 2 stopped, 4 idle, 5 suspended, 6 execute, 9 aborted, 11 held"]
    why: Annotated[UInt16, "0 none, 1 operator, 2 controller lost, 3 emergency stop, 4 jam"]

    def __str__(self) -> str:
        names: dict[int, str] = {state: state.name.lower() for state in PackML}
        return f"the cell's state is now {names.get(self.state, self.state)}"


class Overflow(NamedTuple):
    """The PLC had no room to queue some reports."""

    dropped: Annotated[UInt32, "How many reports were dropped"]

    def __str__(self) -> str:
        return f"the PLC dropped {self.dropped} of its reports"


class Request(NamedTuple):
    """Change the cell's state, or have its devices report their situation again."""

    action: Annotated[UInt16, "1 hold, 2 resume, 3 abort, 4 reset, 5 announce"]

    def __str__(self) -> str:
        asked: dict[int, str] = {
            Action.HOLD: "hold the cell",
            Action.RESUME: "resume the cell",
            Action.ABORT: "abort the cell",
            Action.RESET: "reset the cell",
            Action.ANNOUNCE: "have every device report its state",
        }
        return asked.get(self.action, f"take action {self.action}")


class Header(NamedTuple):
    """Follows the payload in every slot."""

    cause: Annotated[UInt32, "Serial of the last message that the writer had taken; 0 if not kept"]
    serial: Annotated[UInt32, "Counts the writer's messages over all channels of the cell; 0 if not kept"]
    time: Annotated[UInt32, "PLC time in ms of the event, or of the event that a command answers"]
    seq: Annotated[UInt16, "Number of the message in this slot; written last"]


class Head(NamedTuple):
    done: Annotated[UInt16, "Copy of ack, from which a newcomer learns where to start"]
    seq: Annotated[UInt16, "Number of the newest message; written after its slot"]


class Ack(NamedTuple):
    ack: Annotated[UInt16, "Number of the last message taken"]


class PlcStatus(NamedTuple):
    boot: Annotated[UInt32, "Changes when the PLC has lost its handshake data"]
    owner: Annotated[UInt32, "Id of the controller that drives the cell; 0 if none"]
    late: Annotated[UInt32, "Commands that came after their channel's deadline"]
    lag: Annotated[UInt32, "Longest time in ms from event to command since the last heartbeat"]
    serial: Annotated[UInt32, "Serial of the newest report"]
    time: Annotated[UInt32, "PLC time in ms; wraps"]
    heartbeat: Annotated[UInt16, "Counts up while the PLC runs"]


class ControllerStatus(NamedTuple):
    id: Annotated[UInt32, "Id of the controller; not 0"]
    heartbeat: Annotated[UInt16, "Counts up while the controller runs"]


class Signals:
    """All channels of a kind of cell: its own, and those that every cell has.

    The cell fits an order's id into ``label_bytes`` to make its label.
    """

    def __init__(
        self, reports: list[Channel], commands: list[Channel], label_bytes: int = TEXT_BYTES
    ) -> None:
        self.label_bytes = label_bytes
        self.reports = (
            Channel("cell", "state", MachineState, ring=4),
            Channel("cell", "overflow", Overflow, ring=1),
            *reports,
        )
        self.commands = (Channel("cell", "request", Request, ring=2), *commands)
        self.by_type = {channel.message: channel for channel in self.reports + self.commands}
        self.by_path = {channel.path: channel for channel in self.by_type.values()}
        if len(self.by_path) != len(self.reports + self.commands):
            raise ValueError("each channel needs a message type and a name of its own")

    def shortened(self, max_ring: int | None) -> "Signals":
        """The same channels, none with more than ``max_ring`` slots."""
        return self if max_ring is None else _shortened(self, max_ring)


@cache  # so that cells of one kind still share their signals
def _shortened(signals: Signals, max_ring: int) -> Signals:
    short = copy(signals)
    short.by_type = {
        key: replace(each, ring=min(each.ring, max_ring)) for key, each in signals.by_type.items()
    }
    short.by_path = {channel.path: channel for channel in short.by_type.values()}
    short.reports = tuple(short.by_type[channel.message] for channel in signals.reports)
    short.commands = tuple(short.by_type[channel.message] for channel in signals.commands)
    return short


@dataclass(frozen=True, slots=True, eq=False)
class ChannelBlocks:
    """Message number ``n`` lies in ``slots[n % ring]``."""

    channel: Channel
    slots: tuple[Block, ...]
    head: Block
    ack: Block


class Layout:
    """The blocks of one named cell. A link that spells things out may use its ``kind`` and ``code_names``."""

    def __init__(
        self,
        cell: str,
        signals: Signals,
        kind: str = "",
        code_names: Mapping[str, Mapping[int, str]] | None = None,
    ) -> None:
        self.cell, self.kind, self.code_names = cell, kind or cell, code_names or {}
        self.signals = signals
        self.plc = _block(f"{cell}.plc", Side.PLC, PlcStatus)
        self.controller = _block(f"{cell}.controller", Side.CONTROLLER, ControllerStatus)
        self.reports = tuple(_channel(cell, each, Side.PLC, Side.CONTROLLER) for each in signals.reports)
        self.commands = tuple(_channel(cell, each, Side.CONTROLLER, Side.PLC) for each in signals.commands)
        self.blocks = (
            self.plc,
            self.controller,
            *(block for each in self.reports + self.commands for block in (*each.slots, each.head, each.ack)),
        )

    @property
    def tags(self) -> list[Tag]:
        return [tag for block in self.blocks for tag in block.tags]


Write = tuple[Block, Values]


@cache
def field_types(message: type) -> list[tuple[str, TagType, str]]:
    """The name, type and meaning of each field of a message."""
    hints = get_type_hints(message, include_extras=True)
    return [(name, get_args(hint)[1], get_args(hint)[2]) for name, hint in hints.items()]


def describe(message: Message) -> str:
    """``divert tote=17 lane=3 guard=0``"""
    fields = zip(type(message).__annotations__, message, strict=True)
    shown = (f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}" for name, value in fields)
    return " ".join((type(message).__name__.lower(), *shown))


def _tags(prefix: str, *parts: type) -> tuple[Tag, ...]:
    return tuple(
        Tag(f"{prefix}.{name}", kind, meaning) for part in parts for name, kind, meaning in field_types(part)
    )


def _block(name: str, writer: Side, part: type[Message]) -> Block:
    return Block(name, _tags(name, part), writer, watched=True)


@lru_cache(maxsize=256)  # each start on a journal builds the plant again, with its thousands of tags
def _channel(cell: str, channel: Channel, sender: Side, receiver: Side) -> ChannelBlocks:
    prefix = f"{cell}.{channel.path}"
    slots = tuple(
        Block(f"{prefix}.{slot}", _tags(f"{prefix}.{slot}", channel.message, Header), sender, watched=False)
        for slot in range(channel.ring)
    )
    head = Block(f"{prefix}.head", _tags(prefix, Head), sender, watched=True)
    ack = Block(f"{prefix}.ack", _tags(prefix, Ack), receiver, watched=True)
    return ChannelBlocks(channel, slots, head, ack)
