"""Modbus TCP: the watched blocks are polled, one request at a time."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest, WriteMultipleCoilsRequest
from pymodbus.pdu.register_message import (
    MaskWriteRegisterRequest,
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
)

from twin.core.errors import LinkError
from twin.core.signals import Write
from twin.core.tags import Block, Values
from twin.links.lifeline import Complaints, Lifeline, silence, slots_first
from twin.links.link import OnBlock
from twin.links.modbus.addresses import Register, RegisterMap
from twin.links.modbus.config import Table
from twin.links.values import from_site, to_site

_MAX_WRITE_REGISTERS = 123
_REREADS = 3
_READS: dict[Table, type[ModbusPDU]] = {
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
}
_REFUSALS = {
    1: "the device does not offer this function",
    2: "no such address; check the binding, address_base and max_registers",
    3: "illegal value or length; if the device takes only short requests, lower max_registers",
    4: "the device failed",
    6: "the device is busy",
    10: "the gateway has no path to this device id",
    11: "no device answers to this id",
}


@dataclass(slots=True, eq=False)
class Span:
    """Neighbouring addresses that one request covers, and the words last read from or due to go to them."""

    device_id: int
    table: Table
    offset: int
    count: int
    words: list[int] = field(default_factory=list)
    blocks: dict[Block, None] = field(default_factory=dict)

    def __str__(self) -> str:
        text = f"device {self.device_id} {self.table} offsets {self.offset} to {self.offset + self.count - 1}"
        return f"{text} ({next(iter(self.blocks)).name})" if self.blocks else text

    def extend(self, register: Register, limit: int) -> bool:
        """Take in a whole value, if it adjoins and fits. Gaps are never bridged: devices refuse them."""
        count = register.offset + register.width - self.offset
        adjoins = self.offset <= register.offset <= self.offset + self.count
        if not adjoins or count > limit or register[:2] != (self.device_id, self.table):
            return False
        self.count = max(self.count, count)
        return True


class _Reading:
    """The requests that read some blocks, and where in their answers each tag lies."""

    def __init__(self, addresses: RegisterMap, blocks: Iterable[Block]) -> None:
        self.spans: list[Span] = []
        self.sources: dict[Block, list[Span]] = {block: [] for block in blocks}
        self._places: dict[Block, list[tuple[Span, slice]]] = {block: [] for block in self.sources}
        span_of: dict[Register, Span] = {}
        wanted = [(register, block) for block in self.sources for register in addresses.of(block)]
        for register, block in sorted(wanted, key=lambda pair: pair[0][:3]):
            if not (self.spans and self.spans[-1].extend(register, addresses.config.max_registers)):
                self.spans.append(Span(*register[:4]))
            self.spans[-1].blocks[block] = None
            span_of[register] = self.spans[-1]
        for register, block in wanted:
            span = span_of[register]
            start = register.offset - span.offset
            self.sources[block].append(span)
            self._places[block].append((span, slice(start, start + register.width)))

    def words(self, block: Block) -> list[list[int]]:
        return [span.words[place] for span, place in self._places[block]]


class _Wire(asyncio.Protocol):
    """pymodbus frames the messages. Its client hides why it cannot connect, and matches replies loosely."""

    def __init__(self, line: Lifeline) -> None:
        self.transport: asyncio.Transport | None = None
        self._line = line
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._received = b""
        self._awaited: ModbusPDU | None = None
        self._reply: ModbusPDU
        self._answered = asyncio.Event()
        self._number = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._line.cut("the connection was lost")

    async def ask(self, request: ModbusPDU) -> ModbusPDU:
        assert self.transport is not None, "open the link first"
        if self._awaited is not None:  # its caller was cancelled
            await self._answered.wait()
        self._number = request.transaction_id = self._framer.next_transaction_id(self._number)
        self._awaited = request
        self._answered.clear()
        self.transport.write(self._framer.buildFrame(request))
        await self._answered.wait()
        return self._reply

    def data_received(self, data: bytes) -> None:
        self._received += data
        try:
            if self._received[2:4].strip(b"\0") or len(self._received) > self._framer.MAX_SIZE:
                raise ValueError
            used, reply = self._framer.handleFrame(self._received, 0, 0)
        except (ModbusException, ValueError):
            self._line.cut("the peer does not speak Modbus TCP")
            return
        self._received = self._received[used:]
        if reply is not None:
            awaited, self._awaited = self._awaited, None
            if awaited is None or _subject(awaited) != _subject(reply):
                self._line.cut("the device sent a reply that belongs to no request")
            else:
                self._reply = reply
                self._answered.set()

    def close(self) -> None:
        if self.transport is not None:
            self.transport.abort()


def _subject(message: ModbusPDU) -> tuple[int, int]:
    return message.transaction_id, message.function_code & 0x7F


class ModbusReader:
    def __init__(self, addresses: RegisterMap) -> None:
        silence("pymodbus")
        self._addresses = addresses
        self._config = addresses.config
        self._line = Lifeline(self._config)
        self._complaints = Complaints(self._config)
        self._turn = asyncio.Lock()
        self._wire = _Wire(self._line)
        self._decoded: dict[Block, tuple[list[list[int]], Values]] = {}
        self._answered = False

    async def open(self, watched: Sequence[Block], on_block: OnBlock) -> None:
        config = self._config
        connect = asyncio.get_running_loop().create_connection(lambda: self._wire, config.host, config.port)
        await self._line.answer(connect, config.timeout_seconds)
        poll = self._poller(watched, on_block)
        with self._line.opening():
            await poll()
        self._line.keep(self._poll_for_ever(poll))

    async def read(self, blocks: Sequence[Block]) -> list[Write]:
        reading = _Reading(self._addresses, blocks)
        for span in reading.spans:
            await self.fetch(span)
        found = []
        for block in blocks:
            words = reading.words(block) if block.watched else await self._untorn(reading, block)
            if words is not None and (values := self._decode(block, words)) is not None:
                found.append((block, values))
        return found

    async def fetch(self, span: Span) -> bool:
        """Read a span's words. True if they have changed."""
        request = _READS[span.table](address=span.offset, count=span.count, dev_id=span.device_id)
        reply = await self._ask(request, "read", span)
        in_bits = span.table in ("coil", "discrete")
        words = [int(bit) for bit in reply.bits[: span.count]] if in_bits else list(reply.registers)
        if len(words) != span.count:
            raise self._line.cut(f"asked for {span} and got {len(words)} values")
        changed, span.words = words != span.words, words
        return changed

    async def failed(self) -> str:
        return await self._line.failed()

    async def close(self) -> None:
        await self._line.end()
        self._wire.close()

    async def _ask(self, request: ModbusPDU, verb: str, span: Span) -> ModbusPDU:
        async with self._turn:
            self._line.check()
            try:
                seconds = None if self._answered else self._config.timeout_seconds
                reply = await self._line.answer(self._wire.ask(request), seconds)
            except LinkError:
                self._wire.close()  # so that a late reply cannot be taken for that of the next request
                raise
        self._answered = True
        if reply.isError():
            code = reply.exception_code
            raise self._line.cut(f"cannot {verb} {span}: {_REFUSALS.get(code, 'refused')} (exception {code})")
        return reply

    async def _untorn(self, reading: _Reading, block: Block) -> list[list[int]] | None:
        """A message that takes several requests could change between them: read until two readings agree."""
        words = reading.words(block)
        if len(set(reading.sources[block])) == 1:
            return words
        alone = _Reading(self._addresses, [block])
        for _ in range(_REREADS):
            for span in alone.spans:
                await self.fetch(span)
            previous, words = words, alone.words(block)
            if words == previous:
                return words
        return None

    def _decode(self, block: Block, words: list[list[int]]) -> Values | None:
        known_words, known = self._decoded.get(block) or ([[]] * len(words), block.zeros)
        values = list(known)
        for index, register in enumerate(self._addresses.of(block)):
            if words[index] == known_words[index]:
                continue  # a heartbeat leaves most of a status as it was
            tag = block.tags[index]
            try:
                values[index] = from_site(tag, register.decode(words[index]), register.scale)
            except ValueError as error:
                self._complaints.make(block.name, f"{tag.name} at {register}: {error}")
                return None
        self._complaints.withdraw(block.name)
        self._decoded[block] = words, tuple(values)
        return tuple(values)

    def _poller(self, watched: Sequence[Block], on_block: OnBlock) -> Callable[[], Awaitable[None]]:
        reading = _Reading(self._addresses, watched)
        rank = {block: place for place, block in enumerate(watched)}
        counters = self._addresses.counters
        index = Span(counters.device_id, "holding", 0, min(counters.pages, self._config.max_registers))
        pages = {span: self._pages(span, index.count) for span in reading.spans}
        counts: dict[Span, list[int]] = {}
        seen: dict[Block, list[list[int]]] = {}
        all_counted = all(each is not None for each in pages.values())

        async def poll() -> None:
            if index.count and not await self.fetch(index) and all_counted and all(index.words):
                return
            changed: dict[Block, None] = {}
            for span, own in pages.items():
                count = [0] if own is None else index.words[own]
                if (not all(count) or count != counts.get(span)) and await self.fetch(span):
                    changed |= span.blocks
                counts[span] = count
            for block in sorted(changed, key=rank.__getitem__):
                if (words := reading.words(block)) != seen.get(block):
                    seen[block] = words
                    if (values := self._decode(block, words)) is not None:
                        on_block(block, values)

        return poll

    def _pages(self, span: Span, known: int) -> slice | None:
        """Which of the first ``known`` change counters cover a span, if they do."""
        first, last = (
            self._addresses.counters.page_of(span.device_id, span.table, offset)
            for offset in (span.offset, span.offset + span.count - 1)
        )
        return None if first is None or last is None or last >= known else slice(first, last + 1)

    async def _poll_for_ever(self, poll: Callable[[], Awaitable[None]]) -> None:
        clock = asyncio.get_running_loop().time
        due = clock()
        while self._line.reason is None:
            due = max(due + self._config.interval_seconds, clock())
            await asyncio.sleep(due - clock())
            await poll()


class ModbusLink(ModbusReader):
    async def write(self, writes: Sequence[Write]) -> None:
        # Encode everything first: a value that does not fit must leave the PLC as it was.
        requests = [request for part in slots_first(writes) for request in self._requests(part)]
        for span, mask in requests:
            await self._send(span, mask)

    def _requests(self, writes: list[Write]) -> list[tuple[Span, int | None]]:
        """Spans to write in turn, each with the mask of its one bit if it is not to replace whole words."""
        limit = min(self._config.max_registers, _MAX_WRITE_REGISTERS)
        requests: list[tuple[Span, int | None]] = []
        for block, values in writes:
            for tag, register, value in zip(block.tags, self._addresses.of(block), values, strict=True):
                try:
                    words = register.encode(to_site(value, register.type, register.scale))
                except ValueError as error:
                    raise self._line.cut(f"cannot write {tag.name} to {register}: {error}") from None
                mask = None if register.bit is None else register.encode(True)[0]
                if mask is None and requests and requests[-1][1] is None:
                    last = requests[-1][0]
                    if register.offset == last.offset + last.count and last.extend(register, limit):
                        last.words += words
                        continue
                requests.append((Span(*register[:4], words, {block: None}), mask))
        return requests

    async def _send(self, span: Span, mask: int | None) -> None:
        place: dict[str, Any] = {"address": span.offset, "dev_id": span.device_id}
        request: ModbusPDU
        if mask is not None:
            request = MaskWriteRegisterRequest(and_mask=0xFFFF ^ mask, or_mask=span.words[0], **place)
        elif span.table == "coil":
            request = WriteMultipleCoilsRequest(bits=list(map(bool, span.words)), **place)
        else:
            request = WriteMultipleRegistersRequest(registers=span.words, **place)
        await self._ask(request, "write", span)
