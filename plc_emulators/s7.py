"""The PLC as a Siemens CPU that permits PUT/GET.

python-snap7's server will not do: it overwrites the whole byte on a bit write, stores only the first item
of a request, and runs in threads, so that it could hand out half of a message.
"""

import asyncio
import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import cast

from twin.core.errors import LinkError
from twin.core.signals import Write
from twin.core.tags import Block, Side, Values
from twin.links.lifeline import in_words
from twin.links.link import OnBlock, Refused
from twin.links.s7 import frames
from twin.links.s7.addresses import MARK_BYTES, MemoryMap, Place
from twin.links.s7.frames import Item, Message
from twin.links.s7.notation import AREA_BYTES, Area, Location
from twin.links.troubles import Complaints

_AREAS = {code: area for area, code in frames.AREA_CODES.items()}
_ADDRESS = struct.Struct(">3sBHHB3s")
_BY_ADDRESS = b"\x12\x0a\x10"
_BIT = 1
_UNIT_BYTES = {_BIT: 1, 2: 1, 3: 1, 4: 2, 5: 2, 6: 4, 7: 4, 8: 4}  # byte, char, word, int, dword, dint, real
_MOST_CLIENTS = 64


class _Rejected(Exception):
    def __init__(self, result: int, cause: str) -> None:
        super().__init__(cause)
        self.result = result


class _Memory:
    """The CPU's areas. Unlike a real one, it lets a client write only the controller's tags."""

    def __init__(self, addresses: MemoryMap) -> None:
        self._addresses = addresses
        self._areas: dict[tuple[Area, int], bytearray] = {
            (area, 0): bytearray(AREA_BYTES) for area in frames.AREA_CODES if area != "DB"
        }
        self._writable: dict[tuple[Area, int, int], dict[Block, int]] = defaultdict(dict)  # bits, by block
        for block, _, place in addresses.items():
            area, db, offset, width, bit = place.at
            self._reach(area, db, offset + width)
            if place.type == "S7STRING":
                self._areas[area, db][offset] = place.letters
            mask = 1 << (bit or 0) if place.shares_its_byte else 0xFF
            for at in range(offset, offset + width) if block.writer is Side.CONTROLLER else ():
                bits = self._writable[area, db, at]
                bits[block] = bits.get(block, 0) | mask
        for db, mark in addresses.marks.items():
            self._areas["DB", db][:MARK_BYTES] = mark

    def publish(self, block: Block, values: Values) -> None:
        for place, data in zip(
            self._addresses.of(block), self._addresses.encoded(block, values), strict=True
        ):
            self._store(place.at if place.shares_its_byte else place.at._replace(bit=None), data)

    def read(self, at: Location) -> bytes:
        area = self._areas.get(at[:2])
        if area is None:
            raise _Rejected(frames.NO_OBJECT, f"there is no DB{at.db}")
        if at.offset + at.width > len(area) or (
            at.area == "DB" and self._addresses.config.emulator.optimized
        ):
            raise _Rejected(frames.OUT_OF_RANGE, f"there are no {at.width} bytes at {at}")
        data = bytes(area[at.offset : at.offset + at.width])
        return data if at.bit is None else bytes((data[0] >> at.bit & 1,))

    def write(self, at: Location, data: bytes) -> list[Write]:
        """Returns the blocks that it touched. A write is judged whole before any of it counts."""
        before, mask = self.read(at), 0xFF if at.bit is None else 1 << at.bit
        if len(data) != at.width:
            raise _Rejected(frames.BAD_DATA, f"{len(data)} bytes came for the {at.width} at {at}")
        touched: dict[Block, None] = {}
        for offset in range(at.offset, at.offset + at.width):
            bits = self._writable.get((at.area, at.db, offset), {})
            if mask & ~sum(bits.values()):
                byte = at._replace(offset=offset, width=1)
                raise _Rejected(frames.DENIED, f"{byte} is not the controller's to write")
            touched |= {block: None for block, own in bits.items() if own & mask}
        self._store(at, data)
        try:
            return [(block, self._values(block)) for block in touched]
        except ValueError as error:
            self._store(at, before)
            raise _Rejected(frames.BAD_DATA, str(error)) from None

    def _values(self, block: Block) -> Values:
        values = []
        for conversion, place in zip(
            self._addresses.conversions(block), self._addresses.of(block), strict=True
        ):
            try:
                values.append(conversion.read(place.decode(self._held(place))))
            except ValueError as error:
                raise ValueError(f"{conversion.tag.name}: {error}") from None
        return tuple(values)

    def _held(self, place: Place) -> bytes:
        area, db, offset, width, _ = place.at
        return bytes(self._areas[area, db][offset : offset + width])

    def _store(self, at: Location, data: bytes) -> None:
        area = self._areas[at[:2]]
        if at.bit is None:
            area[at.offset : at.offset + at.width] = data
        else:
            area[at.offset] = area[at.offset] & ~(1 << at.bit) | (data[0] & 1) << at.bit

    def _reach(self, area: Area, db: int, end: int) -> None:
        """A data block ends with the word of its last tag."""
        held = self._areas.setdefault((area, db), bytearray())
        held.extend(bytes(max(0, end + end % 2 - len(held))))


class S7Server:
    def __init__(self, addresses: MemoryMap) -> None:
        self.config = addresses.config
        self.clients: set[asyncio.Transport] = set()
        self.listener: asyncio.Server | None = None
        self._memory = _Memory(addresses)
        self._complaints = Complaints(self.config)
        self._on_block: OnBlock

    async def start(self, on_block: OnBlock, on_fresh: Callable[[], None]) -> None:
        self._on_block, config = on_block, self.config
        try:
            loop = asyncio.get_running_loop()
            self.listener = await loop.create_server(
                lambda: _Client(self), config.host, config.port, start_serving=False
            )
            await self.listener.start_serving()
        except OSError as error:
            advice = "; ports below 1024 need special rights" * isinstance(error, PermissionError)
            raise LinkError(f"{config.url}: cannot listen: {in_words(error)}{advice}") from None
        on_fresh()

    async def publish(self, writes: Sequence[Write]) -> None:
        for block, values in writes:
            try:
                self._memory.publish(block, values)
            except Refused as error:
                self._complaints.make(block.name, error)

    async def stop(self) -> None:
        if (listener := self.listener) is not None:
            self.listener = None
            listener.close()
            for client in list(self.clients):
                client.abort()
            await asyncio.sleep(0)  # the sockets close in the loop's next turn

    def carry_out(self, job: Message, message_bytes: int) -> Message:
        """Reads or writes each of the job's items. Raises ValueError if it is malformed."""
        function, specifications = job.parameters[0], job.parameters[2:]
        count = len(specifications) // _ADDRESS.size
        if not count or job.parameters[1] * _ADDRESS.size != len(specifications):
            raise ValueError("the addresses do not match their count")
        if count > frames.MOST_ITEMS or len(bytes(job)) > message_bytes:
            return _refusal(job, frames.TOO_LONG)
        given = frames.split_items(job.data, count) if function == frames.WRITE else [None] * count
        items = list(map(self._item, _ADDRESS.iter_unpack(specifications), given))
        data = bytes(item.result for item in items) if function == frames.WRITE else frames.join_items(items)
        if len(data) + frames.REPLY_HEADER_BYTES > message_bytes:
            return _refusal(job, frames.TOO_LONG)
        return Message(frames.REPLY, job.number, 0, job.parameters[:2], data)

    def _item(self, address: tuple[bytes, int, int, int, int, bytes], given: Item | None) -> Item:
        try:
            at = _location(*address)
            if given is None:
                return Item(
                    frames.DONE, frames.AS_BYTES if at.bit is None else frames.AS_BIT, self._memory.read(at)
                )
            changes = self._memory.write(at, given.data)
        except _Rejected as refused:
            self._complaints.make("a read" if given is None else "a write", refused)
            return Item(refused.result)
        for change in changes:
            self._on_block(*change)
        return Item(frames.DONE)


class _Client(asyncio.Protocol):
    def __init__(self, server: S7Server) -> None:
        self._server, self._vendor = server, server.config.emulator
        self._stream = frames.Stream()
        self._message_bytes: int = self._vendor.pdu_bytes
        self._transport: asyncio.Transport

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._server.listener is None or len(self._server.clients) >= _MOST_CLIENTS:
            self._transport.abort()
        else:
            self._server.clients.add(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.clients.discard(self._transport)

    def pause_writing(self) -> None:
        self._transport.abort()  # it asks and never listens

    def data_received(self, data: bytes) -> None:
        try:
            for kind, content in self._stream.feed(data):
                if self._transport.is_closing():
                    return
                if kind == frames.DATA:
                    if content:  # some panels confirm each reply with an empty unit
                        self._transport.write(frames.data_packet(bytes(self._answer(Message.parse(content)))))
                elif kind == frames.CONNECT and self._vendor.cpu_slot in (None, frames.called_slot(content)):
                    self._transport.write(frames.confirm_packet(content))
                else:
                    self._transport.close()
        except ValueError:
            self._transport.abort()

    def _answer(self, job: Message) -> Message:
        function = job.parameters[0] if job.kind == frames.JOB and len(job.parameters) > 1 else None
        if function == frames.SET_UP:
            self._message_bytes = min(self._vendor.pdu_bytes, int.from_bytes(job.parameters[6:8]))
            agreed = struct.pack(">BxHHH", frames.SET_UP, 1, 1, self._message_bytes)
            return Message(frames.REPLY, job.number, 0, agreed, b"")
        if function in (frames.READ, frames.WRITE) and self._vendor.put_get:
            return self._server.carry_out(job, self._message_bytes)
        return _refusal(job, frames.NOT_OFFERED)


def _refusal(job: Message, error: int) -> Message:
    return Message(frames.REFUSAL, job.number, error, b"", b"")


def _location(syntax: bytes, unit: int, count: int, db: int, area_code: int, bits: bytes) -> Location:
    offset, bit = divmod(int.from_bytes(bits), 8)
    if syntax != _BY_ADDRESS or unit not in _UNIT_BYTES or (unit == _BIT and count != 1):
        raise _Rejected(frames.BAD_TYPE, "only single bits, bytes and numbers can be addressed")
    if (area := _AREAS.get(area_code)) is None or not count or (bit and unit != _BIT):
        raise _Rejected(frames.OUT_OF_RANGE, "the address is none in a data block, %M, %I or %Q")
    return Location(
        area, db if area == "DB" else 0, offset, count * _UNIT_BYTES[unit], bit if unit == _BIT else None
    )


SERVER = S7Server
