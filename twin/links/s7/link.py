"""Siemens S7: the watched blocks are polled, one request at a time.

Most CPUs serve requests in the middle of their cycle. A slot of the handshake is safe from that, since it
stands still from its head's change until our ack. Any other message is read until two readings agree.
"""

from collections.abc import Awaitable, Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from twin.core.signals import Write
from twin.core.tags import Block, Side, Tag, Values
from twin.links.lifeline import slots_first
from twin.links.link import OnBlock, Refused
from twin.links.polling import Polling
from twin.links.s7.addresses import MemoryMap, Place, mark_at
from twin.links.s7.frames import DONE
from twin.links.s7.notation import Location
from twin.links.s7.reading import Reading
from twin.links.s7.session import Session, WritingSession, refusal

_REREADS = 3
_READINGS_KEPT = 1024


class S7Reader:
    def __init__(self, addresses: MemoryMap, session: Session | None = None) -> None:
        self._addresses = addresses
        self._session = session or Session(addresses.config)
        self._line = self._session.line
        self._poll = Polling(addresses.config.interval_seconds)
        self._reading = lru_cache(_READINGS_KEPT)(self._plan)
        self._held_for_us: set[Block] = set()  # the PLC does not wait for an observer

    async def open(self, watched: Sequence[Block], on_block: OnBlock) -> None:
        await self._session.open()
        poll = self._poller(watched, on_block)
        with self._line.opening():
            await self._inspect()
            await poll()
        self._line.keep(self._poll.repeat(poll))

    async def read(self, blocks: Sequence[Block]) -> list[Write]:
        reading = self._reading(tuple(blocks))
        held = dict(zip(blocks, await self._fetch(reading), strict=True))
        unsure = tuple(
            block
            for block, whole in zip(blocks, reading.whole, strict=True)
            if not (block.watched or (whole and block in self._held_for_us))
        )
        for _ in range(_REREADS):
            if unsure:
                again = dict(zip(unsure, await self._fetch(self._reading(unsure)), strict=True))
                unsure = tuple(block for block in unsure if again[block] != held[block])
                held |= again
        decoded = ((block, self._decode(block, held[block])) for block in blocks if block not in unsure)
        return [(block, values) for block, values in decoded if values is not None]

    async def failed(self) -> str:
        return await self._line.failed()

    async def close(self) -> None:
        await self._session.close()

    async def _inspect(self) -> None:
        """What must hold before the link is used."""

    def _plan(self, blocks: Sequence[Block], *further: Sequence[Location]) -> Reading:
        wanted = [[place.at for place in self._addresses.of(block)] for block in blocks]
        return Reading([*wanted, *further], self._session.message_bytes)

    async def _fetch(self, reading: Reading) -> list[list[bytes]]:
        with self._poll:
            return reading.values(await self._data(reading))

    async def _data(self, reading: Reading) -> bytes:
        parts = []
        for spans in reading.requests:
            for span, item in zip(spans, await self._session.read(spans), strict=True):
                if item.result != DONE:
                    raise self._line.cut(f"cannot read {self._why_not(span, item.result)}")
                parts.append(item.data)
        return b"".join(parts)

    def _why_not(self, span: Location, result: int) -> str:
        """Names the last tag in the span, which is the first to fall off the end of a block."""
        inside = {
            place.at.offset: f" ({tag.name})"
            for _, tag, place in self._addresses.items()
            if place.at[:2] == span[:2] and 0 <= place.at.offset - span.offset < span.width
        }
        where = span if span.width <= 2 else f"{span.width} bytes from {span._replace(width=1)}"
        name = inside[max(inside)] if inside else ""
        return f"{where}{name}: {refusal(result, span)}"

    def _decode(self, block: Block, held: list[bytes]) -> Values | None:
        pairs = zip(self._addresses.of(block), held, strict=True)
        return self._addresses.from_site(block, [place.decode(data) for place, data in pairs])

    def _poller(self, watched: Sequence[Block], on_block: OnBlock) -> Callable[[], Awaitable[None]]:
        """The marks are polled too, since a block can be downloaded anew while we stay connected."""
        marked = list(self._addresses.marks)
        reading = self._plan(watched, [mark_at(db) for db in marked])
        seen: dict[Block, list[bytes]] = {}
        passed_on: dict[Block, Values] = {}
        last = b""

        async def poll() -> None:
            nonlocal last
            if (data := await self._data(reading)) == last:
                return
            last = data
            *blocks, marks = reading.values(data)
            for db, mark in zip(marked, marks, strict=True):
                if fault := self._addresses.mark_fault(db, mark):
                    raise self._line.cut(fault)
            self._addresses.identified = bool(marks) and all(map(any, marks))
            for block, held in zip(watched, blocks, strict=True):
                if held != seen.get(block):
                    seen[block] = held
                    # A neighbouring bit may be all that has changed.
                    if (values := self._decode(block, held)) is not None and values != passed_on.get(block):
                        passed_on[block] = values
                        on_block(block, values)

        return poll


class _Request(NamedTuple):
    block: Block
    start: Location
    data: bytearray


class S7Link(S7Reader):
    def __init__(self, addresses: MemoryMap) -> None:
        self._writer = WritingSession(addresses.config)
        super().__init__(addresses, self._writer)
        self._held_for_us = {block for layout in addresses.layouts for block in layout.blocks}

    async def write(self, writes: Sequence[Write]) -> None:
        # Encode everything first: a value that does not fit must leave the PLC as it was.
        requests = [request for part in slots_first(writes) for request in self._requests(part)]
        for block, start, data in requests:
            with self._poll:
                result = await self._writer.write(start, bytes(data))
            if result != DONE:
                raise Refused(block, f"cannot write {self._why_not(start._replace(width=len(data)), result)}")

    async def _inspect(self) -> None:
        """A block that is too short is found now, and so is a text that we would write past its end."""
        last: dict[tuple[str, int], Location] = {}
        texts: list[tuple[Tag, Place]] = []
        for block, tag, place in self._addresses.items():
            last[place.at[:2]] = max(place.at, last.get(place.at[:2], place.at), key=lambda at: at.offset)
            if place.type == "S7STRING" and block.writer is Side.CONTROLLER:
                texts.append((tag, place))
        headers = [place.at._replace(width=1) for _, place in texts]
        held, _ = await self._fetch(self._plan((), headers, list(last.values())))
        for (tag, place), header in zip(texts, held, strict=True):
            if fault := place.length_fault(header):
                raise self._line.cut(f"cannot write {tag.name} to {place}: {fault}")

    def _requests(self, writes: list[Write]) -> list[_Request]:
        """Values that adjoin go together. A gap is never bridged: its bytes are the PLC's."""
        limit = self._writer.write_bytes
        requests: list[_Request] = []
        for block, values in writes:
            for place, data in zip(
                self._addresses.of(block), self._addresses.encoded(block, values), strict=True
            ):
                at = place.at
                if place.shares_its_byte:
                    requests.append(_Request(block, at, bytearray(data)))
                elif requests and _continues(requests[-1], at, limit):
                    requests[-1].data.extend(data)
                else:
                    for start in range(0, len(data), limit):  # only a long text needs several
                        first = Location(at.area, at.db, at.offset + start, 1)
                        requests.append(_Request(block, first, bytearray(data[start : start + limit])))
        return requests


def _continues(request: _Request, at: Location, limit: int) -> bool:
    (area, db, offset, _, bit), size = request.start, len(request.data)
    return bit is None and at[:3] == (area, db, offset + size) and size + at.width <= limit
