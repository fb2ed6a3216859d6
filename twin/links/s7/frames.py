"""The bytes of S7 communication, for both ends. No I/O.

A TCP stream carries packets (RFC 1006), each with one ISO 8073 unit: a request to connect, its confirmation,
or data. The data is an S7 message, which has a header, parameters, and one item for each address.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from twin.links.s7.notation import Area

CONNECT, CONFIRM, DISCONNECT, DATA = 0xE0, 0xD0, 0x80, 0xF0
"""Kinds of unit."""
JOB, REFUSAL, REPLY = 1, 2, 3
"""Kinds of message."""
READ, WRITE, SET_UP = 0x04, 0x05, 0xF0
"""A job's first parameter."""
NOT_OFFERED, TOO_LONG = 0x8104, 0x8500
"""Errors of a whole job."""
DONE, DENIED, OUT_OF_RANGE, BAD_TYPE, BAD_DATA, NO_OBJECT = 0xFF, 0x03, 0x05, 0x06, 0x07, 0x0A
"""Results of one item."""
AS_BIT, AS_BYTES = 0x03, 0x04
"""Forms of an item's data."""

AREA_CODES: dict[Area, int] = {"I": 0x81, "Q": 0x82, "M": 0x83, "DB": 0x84}
MOST_ITEMS = 20
LONGEST_MESSAGE = 960
REPLY_HEADER_BYTES = 14  # with the parameters of a read or write

_PROTOCOL_ID = 0x32
_HEADER = struct.Struct(">BBxxHHH")
_ITEM = struct.Struct(">BBH")
_COUNTED_IN_BITS = (AS_BYTES, 0x05)
_LAST_PART = 0x80
_SIZE_OPTION, _CALLER_OPTION, _CALLED_OPTION = 0xC0, 0xC1, 0xC2
_UNITS_OF_1024 = 10


class Message(NamedTuple):
    kind: int
    number: int
    error: int
    parameters: bytes
    data: bytes

    @classmethod
    def parse(cls, raw: bytes) -> "Message":
        """Raises ValueError."""
        if len(raw) < _HEADER.size or raw[0] != _PROTOCOL_ID:
            raise ValueError("no S7 header")
        _, kind, number, parameter_bytes, data_bytes = _HEADER.unpack_from(raw)
        start = _HEADER.size + 2 * (kind in (REFUSAL, REPLY))
        middle = start + parameter_bytes
        if len(raw) != middle + data_bytes:
            raise ValueError("a length in the header is wrong")
        return cls(kind, number, int.from_bytes(raw[_HEADER.size : start]), raw[start:middle], raw[middle:])

    def __bytes__(self) -> bytes:
        header = _HEADER.pack(_PROTOCOL_ID, self.kind, self.number, len(self.parameters), len(self.data))
        error = self.error.to_bytes(2) if self.kind in (REFUSAL, REPLY) else b""
        return header + error + self.parameters + self.data


class Item(NamedTuple):
    result: int
    form: int = 0
    data: bytes = b""


def split_items(data: bytes, count: int) -> list[Item]:
    """Raises ValueError. A refused item has no data, whatever length it claims."""
    items, at = [], 0
    for _ in range(count):
        if at + _ITEM.size > len(data):
            raise ValueError("an item is missing")
        result, form, length = _ITEM.unpack_from(data, at)
        size = 0 if not form else -(-length // 8) if form in _COUNTED_IN_BITS else length
        at += _ITEM.size
        if at + size > len(data):
            raise ValueError("an item is cut short")
        items.append(Item(result, form, data[at : at + size]))
        at += size + size % 2
    return items


def join_items(items: Sequence[Item]) -> bytes:
    joined = b""
    for result, form, data in items:
        length = len(data) * (8 if form in _COUNTED_IN_BITS else 1)
        joined += bytes(len(joined) % 2) + _ITEM.pack(result, form, length) + data
    return joined


class Stream:
    """Cuts what arrives into units, and joins a message that was sent in parts."""

    def __init__(self) -> None:
        self._received = self._parts = b""

    def feed(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """Each unit's kind, with its message or its options. Raises ValueError on another protocol."""
        self._received += data
        while len(self._received) >= 4:
            size = int.from_bytes(self._received[2:4])
            if self._received[0] != 3 or not 7 <= size <= LONGEST_MESSAGE + 7 - len(self._parts):
                raise ValueError("no ISO-on-TCP packet")
            if len(self._received) < size:
                return
            unit, self._received = self._received[4:size], self._received[size:]
            if unit[1] != DATA:
                yield unit[1] & 0xF0, unit[2:]
            elif unit[2] & _LAST_PART:
                message, self._parts = self._parts + unit[3:], b""
                yield DATA, message
            else:
                self._parts += unit[3:]


def data_packet(message: bytes) -> bytes:
    return _packet(bytes((2, DATA, _LAST_PART)) + message)


def connect_packet(connection_type: int, rack: int, slot: int) -> bytes:
    options = bytes((_SIZE_OPTION, 1, _UNITS_OF_1024, _CALLER_OPTION, 2, 1, 0))
    options += bytes((_CALLED_OPTION, 2, connection_type, rack << 5 | slot))
    return _control_packet(CONNECT, b"\0\0", options)


def confirm_packet(request: bytes) -> bytes:
    """Agrees to the caller's options."""
    return _control_packet(CONFIRM, request[2:4], request[5:])


def called_slot(request: bytes) -> int | None:
    options = request[5:]
    while len(options) > 2:
        if options[0] == _CALLED_OPTION and len(options) >= 4:
            return options[3] & 0x1F
        options = options[2 + options[1] :]
    return None


def _control_packet(kind: int, their_reference: bytes, options: bytes) -> bytes:
    unit = bytes((kind,)) + their_reference + b"\0\1\0" + options
    return _packet(bytes((len(unit),)) + unit)


def _packet(unit: bytes) -> bytes:
    return b"\3\0" + (4 + len(unit)).to_bytes(2) + unit
