"""Modbus TCP's frames, one request at a time.

pymodbus's client hides why it cannot connect and matches replies loosely, and its message objects cost more
than a round trip on loopback.
"""

import asyncio
import struct
from typing import cast

from twin.links.lifeline import Lifeline

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, device id
_LONGEST_FRAME = 260


class Wire(asyncio.Protocol):
    def __init__(self, line: Lifeline) -> None:
        self._transport: asyncio.Transport | None = None
        self._line = line
        self._received = b""
        self._awaited: tuple[int, int] | None = None  # the transaction and the function
        self._reply: asyncio.Future[bytes] | None = None
        self._number = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._line.cut("the connection was lost")

    async def ask(self, device_id: int, request: bytes, seconds: float | None) -> bytes:
        """Both start with the function code."""
        assert self._transport is not None, "open the link first"
        if self._reply is not None:  # its caller was cancelled
            self._reply = asyncio.get_running_loop().create_future()
            await self._line.reply(self._reply, seconds)
        self._number = self._number % 0xFFFF + 1
        self._awaited = self._number, request[0]
        self._transport.write(_HEADER.pack(self._number, 0, len(request) + 1, device_id) + request)
        self._reply = asyncio.get_running_loop().create_future()
        return await self._line.reply(self._reply, seconds)

    def data_received(self, data: bytes) -> None:
        self._received += data
        while len(self._received) >= _HEADER.size:
            number, protocol, length, _ = _HEADER.unpack_from(self._received)
            end = _HEADER.size - 1 + length
            if protocol or not _HEADER.size + 2 <= end <= _LONGEST_FRAME:
                self._line.cut("the peer does not speak Modbus TCP")
                return
            if len(self._received) < end:
                return
            reply, self._received = self._received[_HEADER.size : end], self._received[end:]
            awaited, self._awaited = self._awaited, None
            if self._reply is None or awaited != (number, reply[0] & 0x7F):
                self._line.cut("the device sent a reply that belongs to no request")
                return
            future, self._reply = self._reply, None
            if not future.done():
                future.set_result(reply)

    def close(self) -> None:
        if self._transport is not None:
            self._transport.abort()
