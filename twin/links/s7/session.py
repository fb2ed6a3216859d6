"""One connection to a CPU, with one request under way at a time.

python-snap7 builds the requests. Its client is not used: it hides why it cannot connect, and which of the
addresses in a request was refused.
"""

import asyncio
from collections.abc import Sequence
from typing import cast

from snap7.datatypes import S7Area, S7WordLen
from snap7.error import get_protocol_error_message
from snap7.s7protocol import S7Protocol, get_return_code_description

from twin.core.errors import LinkError
from twin.links.lifeline import Lifeline
from twin.links.s7 import frames
from twin.links.s7.config import S7Config
from twin.links.s7.frames import AREA_CODES, Item, Message
from twin.links.s7.notation import Location

_CONNECTION_TYPES = {"pg": 1, "op": 2, "basic": 3}
_SHORTEST_MESSAGE = 112  # that of the smallest CPUs
_WRITE_OVERHEAD = 28
_NOT_S7 = "the peer does not speak S7"
_ALLOW_PUT_GET = (
    "In TIA Portal, open the CPU's Properties > Protection & Security. Under Connection mechanisms, tick "
    '"Permit access with PUT/GET communication from remote partner", and choose an access level other than '
    '"No access". Then download the hardware configuration'
)
_NOT_OPTIMIZED = 'untick "Optimized block access" under its Properties > Attributes, compile and download it'


def refusal(result: int, location: Location) -> str:
    """Why the CPU refused an address, and what to change."""
    block = f"DB{location.db}"
    if result == frames.DENIED:
        advice = (
            'access is denied. In TIA Portal, untick "Data block write-protected in the device" under the '
            "block's Properties > Attributes, and check the CPU's access level"
        )
    elif result not in (frames.NO_OBJECT, frames.OUT_OF_RANGE):
        advice = get_return_code_description(result).lower()
    elif location.area != "DB":
        advice = f"the CPU's %{location.area} area does not reach so far"
    elif result == frames.NO_OBJECT:
        advice = f"the CPU has no {block}. In TIA Portal, check the block's number, {_NOT_OPTIMIZED}"
    else:
        advice = f"{block} is too short, or optimized. In TIA Portal, check its offsets, {_NOT_OPTIMIZED}"
    return f"{advice} (code 0x{result:02X})"


class _Wire(asyncio.Protocol):
    def __init__(self, line: Lifeline, turned_away: str) -> None:
        self.transport: asyncio.Transport | None = None
        self._line = line
        self._stream = frames.Stream()
        self._loss = turned_away
        self._awaited: int | None = None
        self._reply = b""
        self._answered = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._line.cut(self._loss)

    async def ask(self, packet: bytes, awaited: int) -> bytes:
        assert self.transport is not None, "open the link first"
        if self._awaited is not None:  # its caller was cancelled
            await self._answered.wait()
        self._awaited = awaited
        self._answered.clear()
        self.transport.write(packet)
        await self._answered.wait()
        return self._reply

    def data_received(self, data: bytes) -> None:
        try:
            for kind, content in self._stream.feed(data):
                if kind != self._awaited:
                    self._line.cut(self._loss if kind == frames.DISCONNECT else _NOT_S7)
                    return
                if kind == frames.DATA:
                    self._loss = "the connection was lost"
                self._awaited, self._reply = None, content
                self._answered.set()
        except ValueError:
            self._line.cut(_NOT_S7)


class Session:
    """It can only read. ``message_bytes`` is the longest request or reply that the CPU has agreed to."""

    def __init__(self, config: S7Config) -> None:
        self.line = Lifeline(config)
        self.message_bytes = frames.LONGEST_MESSAGE
        self._config = config
        self._requests = S7Protocol()
        self._turn = asyncio.Lock()
        self._wire = _Wire(
            self.line,
            f"the connection was lost while asking for rack {config.rack}, slot {config.slot}. The CPU is in "
            "slot 1 of an S7-1200 or S7-1500, and slot 2 of an S7-300; TIA Portal shows it under Device "
            "configuration. Or the CPU has no connection free",
        )

    async def open(self) -> None:
        config, line = self._config, self.line
        connect = asyncio.get_running_loop().create_connection(lambda: self._wire, config.host, config.port)
        await line.answer(connect, config.timeout_seconds)
        call = frames.connect_packet(_CONNECTION_TYPES[config.connection_type], config.rack, config.slot)
        await line.answer(self._wire.ask(call, frames.CONFIRM), config.timeout_seconds)
        with line.opening():
            reply = await self._ask(
                self._requests.build_setup_communication_request(1, 1, self.message_bytes)
            )
        self.message_bytes = min(self.message_bytes, int.from_bytes(reply.parameters[6:8]))
        if self.message_bytes < _SHORTEST_MESSAGE:
            raise line.cut(f"the CPU offers messages of only {self.message_bytes} bytes")

    async def read(self, spans: Sequence[Location]) -> list[Item]:
        """One request, which must fit. An address that the CPU refuses is no failure of the connection."""
        wanted = [(AREA_CODES[area], db, offset, width) for area, db, offset, width, _ in spans]
        reply = await self._ask(self._requests.build_multi_read_request(wanted))
        try:
            items = frames.split_items(reply.data, len(spans))
        except ValueError as error:
            raise self.line.cut(f"cannot understand the reply to a read of {spans[0]}: {error}") from None
        for span, item in zip(spans, items, strict=True):
            if item.result == frames.DONE and len(item.data) != span.width:
                raise self.line.cut(f"asked for {span.width} bytes at {span} and got {len(item.data)}")
        return items

    async def close(self) -> None:
        await self.line.end()
        self._hang_up()

    def _hang_up(self) -> None:
        if self._wire.transport is not None:
            self._wire.transport.abort()

    async def _ask(self, request: bytes) -> Message:
        async with self._turn:
            self.line.check()
            try:
                raw = await self.line.answer(self._wire.ask(frames.data_packet(request), frames.DATA))
            except LinkError:
                self._hang_up()  # so that a write still in our buffer cannot arrive late
                raise
        try:
            reply = Message.parse(raw)
        except ValueError:
            raise self.line.cut(_NOT_S7) from None
        if reply.error == frames.NOT_OFFERED:
            raise self.line.cut(f"the CPU refuses access (error 0x8104). {_ALLOW_PUT_GET}")
        if reply.error:
            meaning = get_protocol_error_message(reply.error)
            raise self.line.cut(f"the CPU refuses the request (error 0x{reply.error:04X}): {meaning}")
        asked = Message.parse(request)
        if (reply.number, reply.parameters[:1]) != (asked.number, asked.parameters[:1]):
            raise self.line.cut("the CPU sent a reply that belongs to no request")
        return reply


class WritingSession(Session):
    @property
    def write_bytes(self) -> int:
        """The most that one write can carry."""
        return self.message_bytes - _WRITE_OVERHEAD

    async def write(self, start: Location, data: bytes) -> int:
        """Returns the CPU's result. The CPU sets a single bit itself, so the rest of its byte is never ours.

        A request has one item: of several, a later one would be stored even if an earlier one was refused.
        """
        area = S7Area(AREA_CODES[start.area])
        if start.bit is None:
            at, unit = start.offset, S7WordLen.BYTE
        else:
            at, unit = 8 * start.offset + start.bit, S7WordLen.BIT
        reply = await self._ask(self._requests.build_write_request(area, start.db, at, unit, data))
        if len(reply.data) != 1:
            raise self.line.cut(f"cannot understand the reply to a write of {start}")
        return reply.data[0]
