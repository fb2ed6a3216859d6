"""Typed tags, and the blocks in which they travel."""

import enum
import hashlib
import math
from dataclasses import dataclass
from typing import Annotated, Any

Value = bool | int | float | str
Values = tuple[Any, ...]
"""One value for each tag of a block, in the block's order."""

TEXT_BYTES = 32
PADDING = "".join(map(chr, (*range(0x21), *range(0x7F, 0xA1), 0x200B, 0xFEFF)))
"""Blanks and control characters. Links take them off both ends of a text."""


class TagType(enum.Enum):
    """The values are the IEC 61131-3 names."""

    BOOL = "BOOL"
    UINT16 = "UINT"
    UINT32 = "UDINT"
    INT32 = "DINT"
    FLOAT32 = "REAL"
    TEXT = "STRING"

    @property
    def zero(self) -> Value:
        """What a tag holds before anyone has written it."""
        return _ZEROS.get(self, 0)

    def cast(self, value: object) -> Value:
        """Return ``value`` as this type, or raise ValueError if that would change its meaning."""
        if type(value) is int and value in _WHOLE_NUMBERS.get(self._value_, ()):
            return value  # nearly every value on a link, so it goes first
        if self is TagType.TEXT:
            if isinstance(value, str) and "\0" not in value and len(value.encode()) <= TEXT_BYTES:
                return value
            raise ValueError(f"{value!r:.60} is not text of at most {TEXT_BYTES} bytes")
        if not isinstance(value, int | float) or (isinstance(value, float) and not math.isfinite(value)):
            raise ValueError(f"{value!r:.60} is not a number")
        low, high = _RANGES[self]
        if not low <= value <= high:
            raise ValueError(f"{value!r:.60} is outside the range of {self.value}, {low} to {high}")
        if self is TagType.FLOAT32:
            return float(value)
        if value != int(value):
            raise ValueError(f"{value!r} is not a whole number")
        return bool(value) if self is TagType.BOOL else int(value)


_ZEROS: dict[TagType, Value] = {TagType.BOOL: False, TagType.FLOAT32: 0.0, TagType.TEXT: ""}
_RANGES: dict[TagType, tuple[float, float]] = {
    TagType.BOOL: (0, 1),
    TagType.UINT16: (0, 2**16 - 1),
    TagType.UINT32: (0, 2**32 - 1),
    TagType.INT32: (-(2**31), 2**31 - 1),
    TagType.FLOAT32: (-3.4e38, 3.4e38),
}
_WHOLE_NUMBERS = {
    kind.value: range(int(_RANGES[kind][0]), int(_RANGES[kind][1]) + 1)
    for kind in (TagType.UINT16, TagType.UINT32, TagType.INT32)
}

Bool = Annotated[bool, TagType.BOOL]
UInt16 = Annotated[int, TagType.UINT16]
UInt32 = Annotated[int, TagType.UINT32]
Int32 = Annotated[int, TagType.INT32]
Float32 = Annotated[float, TagType.FLOAT32]
Text = Annotated[str, TagType.TEXT]


class Side(enum.Enum):
    """Every tag has exactly one writer."""

    PLC = "plc"
    CONTROLLER = "controller"


@dataclass(frozen=True, slots=True)
class Tag:
    """``name`` is dotted and starts with the cell: ``sorter.scanner2.scan.3.barcode``."""

    name: str
    type: TagType
    meaning: str

    @property
    def family(self) -> str:
        return family_of(self.name)


def family_of(name: str) -> str:
    """The name that a tag shares with the other slots of its ring: ``sorter.scanner2.scan.*.barcode``."""
    start, slot, field = name.rsplit(".", 2)
    return f"{start}.*.{field}" if slot.isdigit() else name


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Tags that are read and written together, first to last.

    The other side watches a ``watched`` block all the time. It reads the rest only when a watched
    block says that there is something new in them, so it never sees a message half written.
    """

    name: str
    tags: tuple[Tag, ...]
    writer: Side
    watched: bool

    @property
    def cell(self) -> str:
        return self.name.partition(".")[0]

    @property
    def zeros(self) -> Values:
        return tuple(tag.type.zero for tag in self.tags)


@dataclass(frozen=True, slots=True)
class Unreadable:
    """Takes the place of a value, or a whole message, that the site sent and we have no meaning for."""

    subject: str
    raw: str
    cause: str
    is_label: bool = False

    @property
    def text(self) -> str:
        return f"{self.subject} read {self.raw}: {self.cause}"


def fit(text: str, size: int = TEXT_BYTES) -> str:
    """``text`` if a text tag of ``size`` bytes can hold it; otherwise its start and a digest of the whole."""
    encoded = text.encode()
    if len(encoded) <= size and "\0" not in text and text == text.strip(PADDING):
        return text
    start = encoded[: max(0, size - 13)].decode(errors="ignore").replace("\0", "").lstrip(PADDING)
    return f"{start}~{hashlib.sha256(encoded).hexdigest()[:12]}"[:size]
