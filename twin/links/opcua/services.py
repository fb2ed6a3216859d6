"""The client's three frequent requests, coded by ``coding``. An unusual response is left to asyncua."""

import asyncio
import struct
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from asyncua import ua
from asyncua.client.ua_client import UaClient
from asyncua.client.ua_session import UaSession
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import (
    Primitives,
    extensionobject_from_binary,
    nodeid_to_binary,
    struct_from_binary,
    struct_to_binary,
)
from asyncua.ua.uaerrors import UaStructParsingError

from twin.links.opcua.coding import (
    NO_EXTENSION,
    NULL,
    NUMBER,
    list_at,
    pack_list,
    pack_value,
    status_at,
    type_id,
    value_at,
)

_REQUESTS = {name: type_id(f"{name}Request") for name in ("Read", "Write", "Publish")}
_RESPONSES = {name: type_id(f"{name}Response") for name in _REQUESTS}
_DATA_CHANGE = type_id("DataChangeNotification") + b"\1"  # a binary body follows
_HEADER = struct.Struct("<IIiI")  # handle, diagnostics wanted, audit entry, time-out
_READ, _PAIR = struct.Struct("<dI"), struct.Struct("<II")
_RESULT_AT, _BODY_AT = 16, 28
_ALL_IS_WELL = [bytes(5) + strings + NO_EXTENSION for strings in (NULL, bytes(4))]


class Services(UaSession):
    def __init__(self, client: UaClient, timeout_seconds: float) -> None:
        super().__init__(client)
        self._timeout_ms = round(1000 * timeout_seconds)

    async def read(self, parameters: ua.ReadParameters) -> list[ua.DataValue]:
        nodes = pack_list(
            _pack_read(each.NodeId, each.AttributeId, each.IndexRange) for each in parameters.NodesToRead
        )
        body = _READ.pack(parameters.MaxAge, parameters.TimestampsToReturn) + nodes
        data = await self._ask("Read", body, self._timeout_ms)
        if _is_usual("Read", data):
            return list_at(data, _BODY_AT, value_at)[0]
        return list(self._unusual(ua.ReadResponse, data).Results or ())

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        body = pack_list(
            _pack_place(each.NodeId, each.AttributeId, each.IndexRange) + pack_value(each.Value)
            for each in params.NodesToWrite
        )
        data = await self._ask("Write", body, self._timeout_ms)
        if _is_usual("Write", data):
            return list_at(data, _BODY_AT, status_at)[0]
        return list(self._unusual(ua.WriteResponse, data).Results or ())

    async def publish(self, acks: list[ua.SubscriptionAcknowledgement]) -> ua.PublishResponse:
        body = pack_list(_PAIR.pack(each.SubscriptionId, each.SequenceNumber) for each in acks)
        data = await self._ask("Publish", body, 0)
        if not (usual := _is_usual("Publish", data)):
            self._refuse_fault(data)
        try:
            return _publication(data) if usual else struct_from_binary(ua.PublishResponse, Buffer(data))
        except Exception as error:
            raise UaStructParsingError from error

    async def _ask(self, service: str, body: bytes, timeout_ms: int) -> bytes:
        """The caller keeps the deadline."""
        wire = self._client.protocol
        if wire is None or wire.transport is None:
            raise ConnectionError("Connection is not open")
        wire._request_handle += 1
        wire._request_id += 1
        parts = (
            _REQUESTS[service],
            nodeid_to_binary(wire.authentication_token),
            Primitives.DateTime.pack(datetime.now(UTC)),
            _HEADER.pack(wire._request_handle, 0, -1, timeout_ms),
            NO_EXTENSION,
            body,
        )
        wire.revolve_security_token()
        message = wire._connection.message_to_binary(b"".join(parts), request_id=wire._request_id)
        response = wire._callbackmap[wire._request_id] = asyncio.get_running_loop().create_future()
        wire.transport.write(message)
        return bytes(await response)

    def _unusual(self, kind: type, data: bytes) -> Any:
        self._refuse_fault(data)
        response: Any = struct_from_binary(kind, Buffer(data))
        response.ResponseHeader.ServiceResult.check()
        return response

    def _refuse_fault(self, data: bytes) -> None:
        if self._client.protocol is not None:
            self._client.protocol.check_answer(Buffer(data), "")


def _is_usual(service: str, data: bytes) -> bool:
    """Whether the response is of the right kind and good, with no diagnostics in its header."""
    return data.startswith(_RESPONSES[service]) and data[_RESULT_AT:_BODY_AT] in _ALL_IS_WELL


@lru_cache(16384)
def _pack_read(node: ua.NodeId, attribute: Any, index_range: Any) -> bytes:
    return struct_to_binary(ua.ReadValueId(node, attribute, index_range))


@lru_cache(16384)
def _pack_place(node: ua.NodeId, attribute: int, index_range: str | None) -> bytes:
    return nodeid_to_binary(node) + NUMBER.pack(attribute) + Primitives.String.pack(index_range)


def _publication(data: bytes) -> ua.PublishResponse:
    """With the parts that a subscriber looks at."""
    response = ua.PublishResponse()
    result, message = response.Parameters, response.Parameters.NotificationMessage
    result.SubscriptionId, kept = struct.unpack_from("<Ii", data, _BODY_AT)
    at = _BODY_AT + 8 + NUMBER.size * max(0, kept)
    result.MoreNotifications, message.SequenceNumber = struct.unpack_from("<?I", data, at)
    message.NotificationData = list_at(data, at + 13, _notice_at)[0]  # after the time of publishing
    return response


def _notice_at(data: bytes, at: int) -> tuple[Any, int]:
    if data.startswith(_DATA_CHANGE, at):
        (size,), start = struct.unpack_from("<i", data, at + len(_DATA_CHANGE)), at + len(_DATA_CHANGE) + 4
        if 0 < size <= len(data) - start:
            changes = list_at(data[start : start + size], 0, _change_at)[0]
            return ua.DataChangeNotification(changes), start + size
    rest = Buffer(data, at)
    return extensionobject_from_binary(rest), rest.cur_pos


def _change_at(data: bytes, at: int) -> tuple[ua.MonitoredItemNotification, int]:
    value, end = value_at(data, at + NUMBER.size)
    return ua.MonitoredItemNotification(NUMBER.unpack_from(data, at)[0], value), end
