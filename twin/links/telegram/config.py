"""The plant-file keys of a telegram link. A ready layout is a file of such keys, under the site's own."""

import math
import re
import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from twin.core.settings import KeyFault, Settings
from twin.links.config import Binding, LinkConfig, Vendor
from twin.links.telegram.fields import CONTROLS, MAX_LETTERS, UNPRINTABLE

_SOURCES = {"field", "label", "value"}  # of a binding's value: one replaces another
_SPELT = {f"<{name}>": letter for name, letter in CONTROLS.items()} | {"\\n": "\n", "\\r": "\r"}


def _printable(text: str) -> str:
    if found := UNPRINTABLE.search(text):
        raise ValueError(f"a telegram takes only printable ASCII, and this holds {found[0]!r}")
    return text


def _mark(text: str) -> str:
    for spelt, letter in _SPELT.items():
        text = text.replace(spelt, letter)
    text = re.sub(r"<x([0-9A-Fa-f]{2})>", lambda found: chr(int(found[1], 16)), text)
    if text in ("LF", "CR", "CRLF", "STX", "ETX") or re.search(r"<\w+>|\\x", text) or not text.isascii():
        raise ValueError("write a control character as <LF>, <CR>, <STX>, <ETX>, <EOT>, <NUL> or <x1C>")
    return text


Printable = Annotated[str, AfterValidator(_printable)]
Letter = Annotated[str, Field(min_length=1, max_length=1), AfterValidator(_printable)]
Mark = Annotated[str, Field(max_length=32), AfterValidator(_mark)]
Seconds = Annotated[float, Field(ge=0.01, le=86400)]


class FieldSettings(Settings):
    """One field, wherever it stands. `label = 20` is short for `label = { width = 20 }`."""

    width: Annotated[int, Field(ge=1, le=MAX_LETTERS)]
    """Characters."""
    fill: Letter | None = None
    """What stands in the unused room, if not the frame's fill."""
    side: Literal["left", "right"] = "left"
    """Where the value stands. A number with zeros in front has `side = "right"` and `fill = "0"`."""
    decimals: Annotated[int, Field(ge=0, le=9)] | None = None
    """Round a REAL to so many decimals. Otherwise all its digits must fit."""
    date: Annotated[str, Field(pattern=r"^(yyyy|yy|MM|dd|HH|mm|ss|SSS|[-.:/ T])+$")] | None = None
    """For the field `time`: a date such as "yyyyMMddHHmmss". Otherwise it counts the PLC's milliseconds."""


class FrameSettings(Settings):
    """How telegrams are told apart: by `end`, or else by the field `length`, or else by their own length."""

    start: Mark = ""
    """The mark before each telegram, such as "###" or "<STX>"."""
    end: Mark = ""
    """The mark after each telegram, such as "<CR><LF>"."""
    length: Annotated[int, Field(ge=0, le=MAX_LETTERS)] = 0
    """Each telegram is filled up to this, with its start mark, without its end. With 0 its fields decide."""
    length_offset: Annotated[int, Field(ge=-MAX_LETTERS, le=MAX_LETTERS)] = 0
    """The field `length` holds the telegram's length plus this."""
    fill: Letter = " "
    """What stands in unused room."""
    absent: Annotated[Printable, Field(max_length=1)] = ""
    """A field that starts with this character is empty."""
    escape: bool = False
    """Write a byte that a field cannot hold as % and two hex digits. Otherwise such a value is refused."""
    header: tuple[str, ...] = ()
    """The fields that start every telegram, in order. One is `type`."""
    body: tuple[str, ...] = ()
    """The fields after the header, for telegrams that do not list their own."""


class AckSettings(Settings):
    """How a telegram is acknowledged, refused and repeated."""

    form: Literal["whole", "header", "short", "none"] = "none"
    """What comes back: all of it, its header, or a header with only sender, receiver, type and number."""
    field: str = "handshake"
    """The header's field that tells an ack from data. With "type", an ack is a type of its own."""
    mark: Printable = "A"
    """What that field holds in an ack."""
    data_mark: Printable = "R"
    """What it holds in any other telegram."""
    swap: bool = True
    """Sender and receiver change places in an ack."""
    padded: bool = False
    """An ack is filled up to the frame's `length`."""
    repeat_seconds: Seconds | None = None
    """Wait for an ack before the telegram is repeated. If not given, `heartbeat_seconds`."""
    repeats: Annotated[int, Field(ge=0, le=1000)] = 3
    """After so many repeats without an ack, but not before `watchdog_seconds`, we connect anew."""
    error_field: str = "comm_error"
    """The header's field in which an ack refuses."""
    no_error: Printable = ""
    """What it holds in an ack that does not refuse, if it is not empty."""
    buffer_full: Printable = ""
    """The code for "no room now". The telegram is repeated later."""
    wrong_number: Printable = ""
    """The code that refuses a number. The telegram is sent again as number 0."""
    malformed: Printable = ""
    """Our code for a telegram that we cannot use. Without it, such a telegram gets a plain ack."""


class Numbering(Settings):
    """How each direction counts in the field `number`."""

    lowest: Annotated[int, Field(ge=0, le=1)] = 1
    """The number after the highest."""
    highest: Annotated[int, Field(ge=0)] = 0
    """With 0, the most that the field holds."""
    reset: bool = True
    """Number 0 starts the count anew, and is always acted on. An end without a memory begins with it."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.reset and not self.lowest:
            raise ValueError("number 0 cannot be both a reset and the lowest number; set reset = false")
        if self.highest and self.highest <= self.lowest:
            raise ValueError("highest must be above lowest, or a new telegram would look like a repeat")
        return self


class TelegramSettings(Settings):
    """Which telegram carries a channel, "CELL.DEVICE.CHANNEL", or a service: life, sync-request, sync-begin,
    sync-end, clock-request or clock-answer. CELL may be * for every cell, or *sorter for every sorter."""

    type: Printable | None = None
    """What the field `type` holds. With "", the site has no such telegram."""
    fields: tuple[str, ...] | None = None
    """The fields after the header, in order, if not the frame's `body`."""
    match: dict[str, Printable] | None = None
    """Fields that tell it from others of its type, such as { point = "CP01" }. {cell} is the cell's name."""
    constants: dict[str, Printable] | None = None
    """Fields that are always sent so, and are not checked on arrival."""
    answers: Printable | None = None
    """A type. This carries the number, plus one, of the last such request with the same first field."""


class TelegramBinding(Binding):
    """Where one field of a report or command stands: "CELL.DEVICE.CHANNEL.FIELD"."""

    field: str | None = None
    """The telegram's field, if not the one of the same name."""
    label: str | None = None
    """For a tracking number that the site lacks: the field with the label that stands for the tote."""
    template: Annotated[str, Field(pattern=r"^[^#]*#+[^#]*$"), AfterValidator(_printable)] | None = None
    """The text around a number, with # for each digit: "LANE##"."""
    numbers: bool = False
    """A conveyor's points and belts travel as their numbers, not as their names."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if sum(getattr(self, key) is not None for key in _SOURCES) > 1:
            raise ValueError("give only one of field, label and value")
        if self.type is not None or self.length is not None or self.encoding != "utf-8":
            raise ValueError(
                "type, length and encoding mean nothing in a telegram: its fields are ASCII text"
            )
        return self


class TelegramVendor(Vendor):
    """Habits of real equipment for the emulator to take on. The controller does not read this table."""

    lose_ack_every: Annotated[int, Field(ge=0)] = 0
    """Of so many commands, takes one without an ack, so that it is repeated."""
    buffer_full_every: Annotated[int, Field(ge=0)] = 0
    """Of so many commands, answers one with "buffer full" at first."""
    strict_numbers: bool = False
    """Refuses a number that is out of turn."""


class TelegramConfig(LinkConfig):
    protocol = "telegram"
    ports: ClassVar = {"telegram": 2000}
    pushes = True

    layout: Literal["twin", "sap", "osip", "own"] = "twin"
    """The ready layout that the keys below change. "twin" carries any cell, and "own" starts from nothing."""
    listener: Literal["plc", "controller"] = "plc"
    """The end that listens at the URL. The other connects to it."""
    plc_name: Printable = ""
    """The PLC in the fields `sender` and `receiver`."""
    controller_name: Printable = ""
    """The controller in those fields."""
    life_seconds: Seconds | None = None
    """Idle time before a life telegram. If not given, `heartbeat_seconds`."""
    names: dict[str, Printable] = Field(default_factory=dict)
    """Our name of a conveyor's point or belt to the site's: { scan = "CP01" }. Others stay as they are."""
    ignore: tuple[Printable, ...] = ()
    """Types whose telegrams raise no alarm if the layout has no use for them."""
    other_channels: Literal["absent", "generated"] = "absent"
    """For channels that `telegrams` does not list. `twin tags export` shows the generated telegrams."""
    frame: FrameSettings = Field(default_factory=FrameSettings)
    fields: dict[str, FieldSettings] = Field(default_factory=dict)
    ack: AckSettings = Field(default_factory=AckSettings)
    numbering: Numbering = Field(default_factory=Numbering)
    telegrams: dict[str, TelegramSettings] = Field(default_factory=dict)
    tags: Mapping[str, TelegramBinding] = Field(default_factory=dict)
    emulator: TelegramVendor = Field(default_factory=TelegramVendor)

    @property
    def repeat_seconds(self) -> float:
        return self.ack.repeat_seconds or self.heartbeat_seconds

    @property
    def patience_seconds(self) -> float:
        """For an ack, over all repeats."""
        return max(self.silence_seconds, (self.ack.repeats + 1) * self.repeat_seconds)

    @property
    def silence_beats(self) -> int:
        """A command that waits for its repeat is not stuck."""
        return math.ceil(self.patience_seconds / self.heartbeat_seconds)

    @model_validator(mode="before")
    @classmethod
    def _over_the_ready_layout(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if table.get("plain"):
            raise KeyFault(("plain",), "a telegram link has no plain channels; list them under telegrams")
        merged = dict(table)
        if isinstance(fields := merged.get("fields"), dict):
            merged["fields"] = {name: {"width": v} if type(v) is int else v for name, v in fields.items()}
        for key, ready in ready_layout(str(table.get("layout", "twin"))).items():
            own = merged.setdefault(key, ready)
            if isinstance(own, dict) and isinstance(ready, dict):
                merged[key] = ready | {name: overlaid(ready.get(name), each) for name, each in own.items()}
        return merged


def overlaid(under: Any, over: Any) -> Any:
    """An entry of the site's changes only the keys that it gives."""
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    replaced = _SOURCES if any(over.get(key) is not None for key in _SOURCES) else ()
    return {key: value for key, value in under.items() if key not in replaced} | over


@cache
def ready_layout(name: str) -> dict[str, Any]:
    if name not in ("twin", "sap", "osip"):
        return {}
    return tomllib.loads((Path(__file__).parent / "layouts" / f"{name}.toml").read_text("utf-8"))
