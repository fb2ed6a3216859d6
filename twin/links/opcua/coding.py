"""OPC UA's binary coding of the values in reads, writes and publications.

asyncua walks every field of every structure, which takes half of both ends' time. Scalars are coded here,
to the same bytes, and anything else is left to asyncua. Readers raise an exception if the data is cut short.
"""

import struct
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import Primitives, nodeid_to_binary, struct_from_binary, struct_to_binary

T = TypeVar("T")

COUNT, NUMBER = struct.Struct("<i"), struct.Struct("<I")
NULL = COUNT.pack(-1)
NO_EXTENSION = bytes(3)

_SCALARS = {
    number: (ua.VariantType(number), struct.Struct("<" + letter))
    for number, letter in enumerate("?bBhHiIqQfd", ua.VariantType.Boolean)
}
_STRING = ua.VariantType.String
_HAS_VALUE, _HAS_STATUS, _HAS_SOURCE_TIME, _HAS_SERVER_TIME, _HAS_MORE = 1, 2, 4, 8, 0xF0

# The values of one message nearly always share their time.
pack_time: Callable[[Any], bytes] = lru_cache(16)(Primitives.DateTime.pack)
_time_in: Callable[[bytes], Any] = lru_cache(16)(lambda data: Primitives.DateTime.unpack(Buffer(data)))


def type_id(name: str) -> bytes:
    """What a message or a structure of this name starts with."""
    return nodeid_to_binary(ua.FourByteNodeId(getattr(ObjectIds, f"{name}_Encoding_DefaultBinary")))


def pack_list(parts: Iterable[bytes]) -> bytes:
    parts = list(parts)
    return COUNT.pack(len(parts)) + b"".join(parts)


def list_at(data: bytes, at: int, item_at: Callable[[bytes, int], tuple[T, int]]) -> tuple[list[T], int]:
    """Like every reader here, it also returns where the next thing starts."""
    (count,), at, items = COUNT.unpack_from(data, at), at + COUNT.size, []
    for _ in range(count):
        item, at = item_at(data, at)
        items.append(item)
    return items, at


def structure_at(kind: type[T], data: bytes, at: int) -> tuple[T, int]:
    """asyncua's own way."""
    rest = Buffer(data, at)
    return struct_from_binary(kind, rest), rest.cur_pos


def status_at(data: bytes, at: int) -> tuple[ua.StatusCode, int]:
    return ua.StatusCode(*NUMBER.unpack_from(data, at)), at + NUMBER.size


def pack_value(value: ua.DataValue) -> bytes:
    variant, status = value.Value, value.StatusCode
    finer = value.SourcePicoseconds is not None or value.ServerPicoseconds is not None
    if variant is None or variant.is_array or finer:
        return struct_to_binary(value)
    kind: Any = variant.VariantType
    if kind is _STRING:
        body = Primitives.String.pack(variant.Value)
    elif isinstance(kind, int) and kind in _SCALARS:
        body = _SCALARS[kind][1].pack(variant.Value)
    else:
        return struct_to_binary(value)
    mask = _HAS_VALUE
    if status is not None:
        mask, body = mask | _HAS_STATUS, body + NUMBER.pack(status.value)
    if value.SourceTimestamp is not None:
        mask, body = mask | _HAS_SOURCE_TIME, body + pack_time(value.SourceTimestamp)
    if value.ServerTimestamp is not None:
        mask, body = mask | _HAS_SERVER_TIME, body + pack_time(value.ServerTimestamp)
    return bytes((mask, kind)) + body


def value_at(data: bytes, start: int) -> tuple[ua.DataValue, int]:
    mask, at = data[start], start + 2
    if mask & _HAS_MORE or not mask & _HAS_VALUE:
        return structure_at(ua.DataValue, data, start)
    if scalar := _SCALARS.get(data[start + 1]):
        kind, form = scalar
        (held,), at = form.unpack_from(data, at), at + form.size
    elif data[start + 1] == _STRING:
        rest = Buffer(data, at)
        kind, held, at = _STRING, Primitives.String.unpack(rest), rest.cur_pos
    else:
        return structure_at(ua.DataValue, data, start)
    status, source_time, server_time = ua.StatusCode(), None, None
    if mask & _HAS_STATUS:
        (status.value,), at = NUMBER.unpack_from(data, at), at + NUMBER.size
    if mask & _HAS_SOURCE_TIME:
        source_time, at = _time_in(data[at : at + 8]), at + 8
    if mask & _HAS_SERVER_TIME:
        server_time, at = _time_in(data[at : at + 8]), at + 8
    return ua.DataValue(ua.Variant(held, kind, None, False), status, source_time, server_time), at
