"""The server's side of reads, writes and publications, coded by ``coding``. The rest is left to asyncua."""

import asyncio
import struct
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.server import Server
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import extensionobject_to_binary, struct_from_binary

from twin.links.opcua.coding import (
    COUNT,
    NO_EXTENSION,
    NULL,
    NUMBER,
    list_at,
    pack_list,
    pack_time,
    pack_value,
    structure_at,
    type_id,
    value_at,
)
from twin.links.opcua.session import node_id

_READ = node_id(ObjectIds.ReadRequest_Encoding_DefaultBinary)
_WRITE = node_id(ObjectIds.WriteRequest_Encoding_DefaultBinary)
_DATA_CHANGE = type_id("DataChangeNotification") + b"\1"  # a binary body follows
_NONE = COUNT.pack(0)
_ALL_IS_WELL = bytes(5) + _NONE + NO_EXTENSION
_NAMED = 3  # the first byte of a node id that is a string
_LONGEST_NAME = 200  # of those that are remembered
_WHOLE_VALUE = NUMBER.pack(AttributeIds.Value) + NULL
_AS_IT_IS = _WHOLE_VALUE + bytes(2) + NULL  # in no other encoding


async def prepare_to_listen(server: Server) -> None:
    """All of ``server.start`` but its last step, ``server.bserver.start``."""
    await server._setup_server_nodes()
    await server.iserver.start()
    assert server.socket_address is not None
    server.bserver = _Listener(server.iserver, *server.socket_address, server.limits)
    server.bserver.set_policies(server._policies)


class _Listener(BinaryServer):
    def _make_protocol(self) -> OPCUAProtocol:
        return _Connection(self.iserver, self._policies, self.clients, self.closing_tasks, self.limits)


class _Connection(OPCUAProtocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.processor is not None:
            self.processor = _Processor(self.iserver, transport, self.limits)
            self.processor.set_policies(self.policies)  # type: ignore[no-untyped-call]


class _Processor(UaProcessor):
    async def _process_message(self, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Buffer) -> Any:
        session = self.session
        if session is None or not session.is_activated() or typeid not in (_READ, _WRITE):
            return await super()._process_message(typeid, requesthdr, seqhdr, body)  # type: ignore[no-untyped-call]
        rules = self._connection.security_policy.permissions
        if rules is not None and rules.check_validity(session.user, typeid, body) is False:
            raise ServiceError(StatusCodes.BadUserAccessDenied)
        self.session_last_activity = time.monotonic()
        session.touch()
        data, response = bytes(body), ua.ReadResponse() if typeid == _READ else ua.WriteResponse()
        if isinstance(response, ua.ReadResponse):
            age, stamps = struct.unpack_from("<dI", data)
            wanted = ua.ReadParameters(age, ua.TimestampsToReturn(stamps), list_at(data, 12, _read_at)[0])
            response.Results = await session.read(wanted)
        else:
            response.Results = await session.write(ua.WriteParameters(list_at(data, 0, _write_at)[0]))
        self.send_response(requesthdr.RequestHandle, seqhdr, response)
        return True

    def send_response(
        self, requesthandle: int, seqhdr: Any, response: Any, msgtype: Any = ua.MessageType.SecureMessage
    ) -> None:
        if (known := _RESPONSES.get(type(response))) is None:
            super().send_response(requesthandle, seqhdr, response, msgtype)  # type: ignore[no-untyped-call]
            return
        kind, pack = known
        header = pack_time(response.ResponseHeader.Timestamp) + NUMBER.pack(requesthandle) + _ALL_IS_WELL
        data = kind + header + pack(response) + _NONE  # no diagnostics
        self._transport.write(self._connection.message_to_binary(data, msgtype, seqhdr.RequestId))


def _end_of_name(data: bytes, at: int, tail: bytes) -> int | None:
    """Where a node id ends, if it is a short string and ``tail`` follows it."""
    if data[at] == _NAMED and 0 < (size := COUNT.unpack_from(data, at + 3)[0]) <= _LONGEST_NAME:
        end: int = at + 7 + size
        return end if data.startswith(tail, end) else None
    return None


@lru_cache(16384)
def _whole_value_of(node: bytes) -> ua.ReadValueId:
    return struct_from_binary(ua.ReadValueId, Buffer(node + _AS_IT_IS))


def _read_at(data: bytes, at: int) -> tuple[ua.ReadValueId, int]:
    if (end := _end_of_name(data, at, _AS_IT_IS)) is None:
        return structure_at(ua.ReadValueId, data, at)
    return _whole_value_of(data[at:end]), end + len(_AS_IT_IS)


def _write_at(data: bytes, at: int) -> tuple[ua.WriteValue, int]:
    if (end := _end_of_name(data, at, _WHOLE_VALUE)) is None:
        return structure_at(ua.WriteValue, data, at)
    place, (value, after) = _whole_value_of(data[at:end]), value_at(data, end + len(_WHOLE_VALUE))
    return ua.WriteValue(place.NodeId, place.AttributeId, place.IndexRange, value), after


def _pack_statuses(statuses: list[ua.StatusCode] | None) -> bytes:
    return pack_list(NUMBER.pack(each.value) for each in statuses or ())


def _pack_notice(notice: Any) -> bytes:
    if not isinstance(notice, ua.DataChangeNotification):
        return extensionobject_to_binary(notice)
    body = pack_list(
        NUMBER.pack(each.ClientHandle) + pack_value(each.Value) for each in notice.MonitoredItems
    )
    return _DATA_CHANGE + COUNT.pack(len(body + _NONE)) + body + _NONE


def _pack_publication(response: ua.PublishResponse) -> bytes:
    result, message = response.Parameters, response.Parameters.NotificationMessage
    parts = (
        NUMBER.pack(result.SubscriptionId),
        pack_list(map(NUMBER.pack, result.AvailableSequenceNumbers)),
        struct.pack("<?I", result.MoreNotifications, message.SequenceNumber),
        pack_time(message.PublishTime),
        pack_list(map(_pack_notice, message.NotificationData)),
        _pack_statuses(result.Results),
    )
    return b"".join(parts)


_RESPONSES: dict[type, tuple[bytes, Callable[[Any], bytes]]] = {
    ua.ReadResponse: (type_id("ReadResponse"), lambda each: pack_list(map(pack_value, each.Results))),
    ua.WriteResponse: (type_id("WriteResponse"), lambda each: _pack_statuses(each.Results)),
    ua.PublishResponse: (type_id("PublishResponse"), _pack_publication),
}
