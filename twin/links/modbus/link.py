"""Modbus TCP: the watched blocks are polled, one request at a time.

A refusal concerns one request, or one device behind a gateway, and never costs the connection. Only while
the link opens is it an error, since it then means a wrong plant file.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import lru_cache, partial

from twin.core.errors import LinkError
from twin.core.signals import Write
from twin.core.tags import Block, Values
from twin.links.lifeline import Lifeline, slots_first
from twin.links.link import OnBlock, Refused
from twin.links.modbus import stamp
from twin.links.modbus.addresses import RegisterMap
from twin.links.modbus.spans import Reading, Span
from twin.links.modbus.wire import Wire
from twin.links.polling import Polling

_MAX_WRITE_REGISTERS = 123
_REREADS = 3
_LAST_READ = 4  # of the function codes
_READINGS_KEPT = 512
_NO_FUNCTION, _BAD_VALUE, _BUSY, _NO_DEVICE = 1, 3, (5, 6), (10, 11)
_BUSY_SECONDS, _FIRST_PAUSE_SECONDS = 1.0, 0.002
_SHORTEST_REST_SECONDS, _LONGEST_REST_SECONDS = 0.2, 10.0
_REFUSALS = {
    1: "the device does not offer this function",
    2: "no such address; check the binding, address_base and max_registers",
    3: "illegal value or length; if the device takes only short requests, lower max_registers",
    4: "the device failed",
    5: "the device is busy",
    6: "the device is busy",
    10: "the gateway has no path to this device id; check the gateway's routes",
    11: "no device answers to this id; check its power and its cable",
}


class _Declined(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(f"{_REFUSALS.get(code, 'refused')} (exception {code})")
        self.code = code


class ModbusReader:
    def __init__(self, addresses: RegisterMap) -> None:
        self._addresses = addresses
        self._config = addresses.config
        self._line = Lifeline(self._config)
        self._turn = asyncio.Lock()
        self._wire = Wire(self._line)
        self._poll = Polling(self._config.interval_seconds)
        self._reading = lru_cache(_READINGS_KEPT)(partial(Reading, addresses))
        self._answered = self._opened = False
        # By device id, and whether to a read: until when, and the exception code.
        self._resting: dict[tuple[int, bool], tuple[float, int]] = {}
        self._lasting_refusal = ""

    async def open(self, watched: Sequence[Block], on_block: OnBlock) -> None:
        config = self._config
        connect = asyncio.get_running_loop().create_connection(lambda: self._wire, config.host, config.port)
        await self._line.answer(connect, config.timeout_seconds)
        reading = Reading(self._addresses, watched)
        poll = self._poller(reading, on_block)
        with self._line.opening():
            await self._identify()
            await poll()
        if reading.spans and not any(span.words for span in reading.spans):
            raise self._line.cut(self._lasting_refusal)
        self._opened = True
        self._line.keep(self._poll.repeat(poll))

    async def read(self, blocks: Sequence[Block]) -> list[Write]:
        reading = self._reading(tuple(blocks))
        with self._poll:
            for span in reading.spans:
                await self._fetch(span)
        found = []
        for block, words in [(block, reading.words(block)) for block in blocks]:
            whole = (
                words
                if block.watched or len(reading.sources[block]) == 1
                else await self._untorn(block, words)
            )
            if whole is not None and (values := self._decode(block, whole)) is not None:
                found.append((block, values))
        return found

    async def failed(self) -> str:
        return await self._line.failed()

    async def close(self) -> None:
        await self._line.end()
        self._wire.close()

    async def _identify(self) -> None:
        """Only a link that writes needs to be sure whose registers these are."""

    async def _fetch(self, span: Span) -> bool:
        """Read a span's words, or leave it with none. True if they have changed."""
        try:
            words = span.words_in(await self._ask(span.device_id, span.read_request()))
        except _Declined as refusal:
            self._withheld(span, refusal)
            words = []
        else:
            if len(words) != span.count:
                raise self._line.cut(f"asked for {span} and got {len(words)} values")
            if not span.words or self._lasting_refusal:
                for block in span.blocks:
                    self._addresses.troubles.mended(_subject(block, span))
        changed, span.words = words != span.words, words
        return changed

    def _withheld(self, span: Span, refusal: _Declined) -> None:
        self._lasting_refusal = cause = f"cannot read {span}: {refusal}"
        of_device = refusal.code in (*_BUSY, *_NO_DEVICE)
        if not (self._opened or of_device):
            raise self._line.cut(cause) from None
        # A slot that cannot be read shows as a report that is stuck.
        for block in {block.cell: block for block in span.blocks if block.watched}.values():
            text = str(refusal) if of_device else cause
            self._addresses.troubles.stuck(block.cell, _subject(block, span), text, "stuck-device")

    async def _ask(self, device_id: int, request: bytes) -> bytes:
        """A busy device is asked again. One that stays away is left to rest: it must not slow the others."""
        began, pause = time.monotonic(), _FIRST_PAUSE_SECONDS
        resting = self._resting.get(asked := (device_id, request[0] <= _LAST_READ))
        if resting is not None and began < resting[0]:
            raise _Declined(resting[1])
        while (reply := await self._exchange(device_id, request))[0] & 0x80:
            code, waited = reply[1], time.monotonic() - began
            if code in _BUSY and resting is None and waited < _BUSY_SECONDS:
                await asyncio.sleep(pause)
                pause = min(2 * pause, 0.05)
                continue
            if code in (*_BUSY, *_NO_DEVICE):
                rest = min(
                    _LONGEST_REST_SECONDS, max(_SHORTEST_REST_SECONDS, 5 * waited * (code in _NO_DEVICE))
                )
                self._resting[asked] = time.monotonic() + rest, code
            raise _Declined(code)
        if resting is not None:
            self._resting.pop(asked, None)
        return reply

    async def _exchange(self, device_id: int, request: bytes) -> bytes:
        async with self._turn:
            self._line.check()
            try:
                seconds = None if self._answered else self._config.timeout_seconds
                reply = await self._wire.ask(device_id, request, seconds)
            except LinkError:
                self._wire.close()  # so that a late reply cannot be taken for that of the next request
                raise
        self._answered = True
        return reply

    async def _untorn(self, block: Block, words: list[list[int]] | None) -> list[list[int]] | None:
        """A message that takes several requests could change between them: read until two readings agree."""
        alone = Reading(self._addresses, [block])
        for _ in range(_REREADS):
            for span in alone.spans:
                await self._fetch(span)
            previous, words = words, alone.words(block)
            if words == previous:
                return words
        return None

    def _decode(self, block: Block, words: list[list[int]]) -> Values | None:
        registers = self._addresses.of(block)
        return self._addresses.from_site(
            block, [each.decode(own) for each, own in zip(registers, words, strict=True)]
        )

    def _poller(self, reading: Reading, on_block: OnBlock) -> Callable[[], Awaitable[None]]:
        rank = {block: place for place, block in enumerate(reading.sources)}
        counters = self._addresses.counters
        index = Span(counters.device_id, "holding", 0, min(counters.pages, self._config.max_registers))
        pages = {span: self._pages(span, index.count) for span in reading.spans}
        counts: dict[Span, list[int]] = {}
        seen: dict[Block, list[list[int]]] = {}
        all_counted = all(each is not None for each in pages.values())

        async def poll() -> None:
            unchanged = index.count and not await self._fetch(index) and index.words and all(index.words)
            if unchanged and all_counted and all(span.words for span in pages):
                return
            changed: dict[Block, None] = {}
            for span, own in pages.items():
                count = [0] if own is None else index.words[own] or [0]
                if (not (all(count) and span.words) or count != counts.get(span)) and await self._fetch(span):
                    changed |= span.blocks
                counts[span] = count
            for block in sorted(changed, key=rank.__getitem__):
                if (words := reading.words(block)) is not None and words != seen.get(block):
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


def _subject(block: Block, span: Span) -> str:
    return f"{block.cell}, device {span.device_id} {span.table} offset {span.offset}"


class ModbusLink(ModbusReader):
    def __init__(self, addresses: RegisterMap) -> None:
        super().__init__(addresses)
        self._one_by_one: set[tuple[int, str]] = set()  # the tables of devices that lack function 15 or 16

    async def write(self, writes: Sequence[Write]) -> None:
        # Encode everything first: a value that does not fit must leave the PLC as it was.
        for span in [span for part in slots_first(writes) for span in self._spans(part)]:
            try:
                with self._poll:
                    await self._send(span)
            except _Declined as refusal:
                hint = "; bind a coil or a whole register" * (
                    span.mask is not None and refusal.code == _NO_FUNCTION
                )
                cause = f"cannot write {span}: {refusal}{hint}"
                raise Refused(next(iter(span.blocks)), cause, refusal.code == _BAD_VALUE) from None

    async def _identify(self) -> None:
        addresses = self._addresses
        addresses.identified = False
        if not (addresses.may_ask_for_stamp and addresses.stamp()):
            return
        span = Span(self._config.device_id, "holding", stamp.OFFSET, stamp.WIDTH)
        addresses.may_ask_for_stamp = (
            False  # stays so if the device hangs up, or falls silent, on being asked
        )
        reply = await self._exchange(span.device_id, span.read_request())
        addresses.may_ask_for_stamp = True
        try:
            addresses.identified = stamp.bears_our_stamp(addresses, span.words_in(reply))
        except ValueError as error:
            raise self._line.cut(f"{error}. Nothing was written") from None

    def _spans(self, writes: list[Write]) -> list[Span]:
        """To be written in turn."""
        addresses, limit = self._addresses, min(self._config.max_registers, _MAX_WRITE_REGISTERS)
        spans: list[Span] = []
        for block, values in writes:
            columns = addresses.of(block), addresses.conversions(block), addresses.to_site(block, values)
            for register, conversion, value in zip(*columns, strict=True):
                words = register.encode(value, conversion.encoding)
                mask = None if register.bit is None else register.encode(True)[0]
                last = spans[-1] if spans and mask is None and spans[-1].mask is None else None
                if last and register.offset == last.offset + last.count and last.extend(register, limit):
                    last.words += words
                else:
                    spans.append(Span(*register[:4], words, {block: None}, mask))
        return spans

    async def _send(self, span: Span) -> None:
        table = span.device_id, span.table
        if span.mask is not None or not (self._config.single_writes or table in self._one_by_one):
            try:
                await self._ask(span.device_id, span.write_request())
                return
            except _Declined as refusal:
                if span.mask is not None or refusal.code != _NO_FUNCTION:
                    raise
            self._one_by_one.add(table)
        for request in span.single_writes():
            await self._ask(span.device_id, request)
