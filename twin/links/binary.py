"""IEC 61131-3 values as bytes, high byte first, for protocols that move memory."""

import struct

from twin.core.tags import TEXT_BYTES, Value

_NUMBERS = {
    kind: struct.Struct(f">{letter}")
    for kind, letter in {
        **{"BOOL": "B", "BYTE": "B", "SINT": "b", "USINT": "B", "INT": "h", "UINT": "H"},
        **{"DINT": "i", "UDINT": "I", "LINT": "q", "ULINT": "Q", "REAL": "f", "LREAL": "d"},
    }.items()
}
_HEADER_BYTES = {"STRING": 0, "S7STRING": 2}


def size_of(kind: str, length: int = TEXT_BYTES) -> int:
    """In bytes. ``length`` is the room for the letters of a text."""
    return length + _HEADER_BYTES[kind] if kind in _HEADER_BYTES else _NUMBERS[kind].size


def unpack(kind: str, data: bytes) -> int | float | bytes:
    """What the site holds. A text stays as bytes, header and all: its Conversion decodes it."""
    return data if kind in _HEADER_BYTES else _NUMBERS[kind].unpack(data)[0]


def pack(kind: str, value: Value, length: int = TEXT_BYTES, encoding: str = "utf-8") -> bytes:
    """The ``size_of`` bytes of a value that a Conversion has written."""
    if not isinstance(value, str):
        return _NUMBERS[kind].pack(value)
    letters = value.encode(encoding, "surrogateescape")
    if len(letters) > length:
        raise ValueError(f"{value!r} has {len(letters)} bytes, and the site's field holds {length}")
    header = bytes((length, len(letters))) if kind == "S7STRING" else b""
    return header + letters.ljust(length, b"\0")
