"""The three kinds of address, and how a value is converted on its way to and from one."""

import re
import struct
import uuid
from base64 import b64decode
from collections.abc import Sequence
from typing import NamedTuple

from twin.core.tags import TEXT_BYTES, Tag, TagType, Value
from twin.links.config import Endianness, Table, WireType

_NODE_ID = re.compile(r"(?:ns=(\d{1,5});|nsu=([^;]+);)?([isgb])=(.+)", re.DOTALL)
_FORMATS = {"BOOL": ">H", "INT": ">h", "UINT": ">H", "DINT": ">i", "UDINT": ">I", "REAL": ">f"}
WHOLE_RANGES = {
    "BOOL": (0, 1),
    "SINT": (-(2**7), 2**7 - 1),
    "USINT": (0, 2**8 - 1),
    "INT": (-(2**15), 2**15 - 1),
    "UINT": (0, 2**16 - 1),
    "DINT": (-(2**31), 2**31 - 1),
    "UDINT": (0, 2**32 - 1),
    "LINT": (-(2**63), 2**63 - 1),
    "ULINT": (0, 2**64 - 1),
}


class Node(NamedTuple):
    """An OPC UA variable. ``namespace`` is an index or a URI; ``kind`` is i, s, g or b."""

    namespace: int | str
    kind: str
    identifier: str
    type: WireType | None = None
    scale: float = 1.0

    def __str__(self) -> str:
        key = "ns" if isinstance(self.namespace, int) else "nsu"
        return f"{key}={self.namespace};{self.kind}={self.identifier}"

    @classmethod
    def parse(cls, text: str) -> "Node":
        if match := _NODE_ID.fullmatch(text):
            index, uri, kind, identifier = match.groups()
            node = cls(uri or int(index or 0), kind, identifier)
            try:
                if int(index or 0) < 2**16 and not (kind == "i" and not 0 <= int(identifier) < 2**32):
                    return node._replace(identifier=identifier if kind == "b" else str(node.key))
            except ValueError:
                pass
        raise ValueError(
            f'{text!r} is no node id; they look like ns=3;s="DB"."tag", ns=2;i=17, nsu=URI;s=tag'
        )

    @property
    def key(self) -> str | int | uuid.UUID | bytes:
        """The identifier in its own type."""
        if self.kind == "s":
            return self.identifier
        if self.kind == "i":
            return int(self.identifier)
        return uuid.UUID(self.identifier) if self.kind == "g" else b64decode(self.identifier, validate=True)


class Register(NamedTuple):
    """``width`` Modbus registers, or one coil, from ``offset``, which counts from 0 as on the wire."""

    device_id: int
    table: Table
    offset: int
    width: int
    type: WireType
    word_order: Endianness = "big"
    byte_order: Endianness = "big"
    bit: int | None = None
    scale: float = 1.0

    def __str__(self) -> str:
        bit = "" if self.bit is None else f" bit {self.bit}"
        return f"device {self.device_id} {self.table} offset {self.offset}{bit}"

    def decode(self, words: Sequence[int]) -> Value:
        """The site's value, before scaling."""
        if self.table in ("coil", "discrete"):
            return bool(words[0])
        if self.word_order == "little" and self.type != "STRING":
            words = words[::-1]
        data = struct.pack(f"{'>' if self.byte_order == 'big' else '<'}{self.width}H", *words)
        if self.type == "STRING":
            try:
                return data.partition(b"\0")[0].decode()
            except UnicodeDecodeError:
                raise ValueError(f"{data!r:.60} is not UTF-8 text") from None
        number: int | float = struct.unpack(_FORMATS[self.type], data)[0]
        return number if self.bit is None else bool(int(number) >> self.bit & 1)

    def encode(self, value: Value) -> list[int]:
        """The words for a value that ``to_site`` gave. A bit comes back in its place in an empty word."""
        if self.table in ("coil", "discrete"):
            return [int(value)]
        if isinstance(value, str):
            data = value.encode().ljust(2 * self.width, b"\0")
            if len(data) > 2 * self.width:
                raise ValueError(f"{value!r} is longer than {2 * self.width} bytes")
        else:
            data = struct.pack(_FORMATS[self.type], value if self.bit is None else int(value) << self.bit)
        words = list(struct.unpack(f"{'>' if self.byte_order == 'big' else '<'}{self.width}H", data))
        return words[::-1] if self.word_order == "little" and self.type != "STRING" else words


def width_of(kind: str, text_bytes: int = TEXT_BYTES) -> int:
    """How many registers a value of this type fills."""
    return (text_bytes + 1) // 2 if kind == "STRING" else struct.calcsize(_FORMATS[kind]) // 2


class JsonField(NamedTuple):
    """A value in the JSON payload of an MQTT topic. An empty ``path`` means the whole payload."""

    topic: str
    path: tuple[str, ...]
    scale: float = 1.0

    def __str__(self) -> str:
        return f"{self.topic} {'.'.join(self.path)}".rstrip()


Address = Node | Register | JsonField


def from_site(tag: Tag, value: object, scale: float) -> Value:
    """The tag's value for what the site holds. Raises ValueError if it has none."""
    if scale != 1 and isinstance(value, int | float):
        scaled = TagType.FLOAT32.cast(value)
        value = float(scaled) * scale if tag.type is TagType.FLOAT32 else round(float(scaled) * scale)
    return tag.type.cast(value)


def to_site(value: Value, kind: str, scale: float) -> Value:
    """``value`` as the IEC 61131-3 type ``kind``. Raises ValueError if that would change its meaning."""
    if isinstance(value, str) != (kind == "STRING"):
        raise ValueError(f"{value!r} does not fit a {kind}")
    if isinstance(value, str):
        return value
    number = value if scale == 1 else value / scale
    if kind in ("REAL", "LREAL"):
        real = TagType.FLOAT32.cast(number)
        if kind == "REAL" and scale == 1 and isinstance(value, int) and abs(value) > 2**24:
            raise ValueError(f"{value} is too large for a REAL to hold exactly")
        return real
    low, high = WHOLE_RANGES[kind]
    whole = round(number)
    if not low <= whole <= high:
        raise ValueError(f"{number} is outside the range of {kind}, {low} to {high}")
    return bool(whole) if kind == "BOOL" else whole
