"""Keeps one link alive, and moves blocks between it and the cells on it."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Generic, Protocol, TypeVar

from twin.core.control import Alarm, Cleared
from twin.core.ends import ReadingEnd
from twin.core.errors import LinkError, TwinError
from twin.core.signals import Write
from twin.core.tags import Block, Unreadable, Values
from twin.links.config import LinkConfig
from twin.links.connect import driving_link, reading_link
from twin.links.identity import mismatch
from twin.links.lifeline import Complaints, retry_seconds
from twin.links.limits import Limits
from twin.links.link import Link, ReadLink, Refused
from twin.links.protocols import address_map, protocol_named
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.driver import CellDriver
from twin.runtime.controller.evidence import is_sound
from twin.runtime.live.link_record import JournalledLink

log = logging.getLogger(__name__)

_GOODBYE_SECONDS = 1.0
_SHORT_LIFE_SECONDS, _LONGEST_PAUSE_SECONDS = 1.0, 5.0
_BOOTED_AT = time.time() - time.monotonic()
_CELLS_PER_TURN = 16  # heartbeats go out between turns, so a burst of work cannot trip the watchdogs
_STARTS_PER_TURN = 2


def wall_seconds() -> float:
    """Steady within a run, and comparable with the last run's."""
    return _BOOTED_AT + time.monotonic()


class CellSide(Protocol):
    """A cell's side of the link: a CellDriver if we drive it, a CellWatcher if we do not."""

    @property
    def cell(self) -> Cell: ...

    @property
    def end(self) -> ReadingEnd: ...

    def pump(self) -> None: ...

    def disconnect(self) -> None: ...


SideT = TypeVar("SideT", bound=CellSide)


class Connection(Generic[SideT]):
    """Only listens. ``flush`` says whether the journal has taken everything so far."""

    def __init__(self, name: str, config: LinkConfig, sides: Sequence[SideT], flush: Callable[[], bool]):
        self.name, self.config, self.sides = name, config, sides
        self.trouble: str | None = "not connected yet"
        self.reconnections = 0
        self.values: dict[Block, Values] = {}
        """The latest that was seen of each block, for people to look at."""
        self.record = JournalledLink(name, [side.cell for side in sides], flush)
        self._flush = flush
        # A link with a memory flushes before it sends, so one transaction serves it and the cells.
        self._link_flushes = protocol_named(config.protocol).remembers
        self._layouts = [side.end.layout for side in sides]
        self._side_of = {block: side for side in sides for block in side.end.layout.blocks}
        self._link: ReadLink | None = None
        self._stirred: dict[SideT, None] = {}
        self._wake = asyncio.Event()
        self._silent_beats = dict.fromkeys(sides, 0)
        self._blocked = False
        self._stuck: set[SideT] = set()
        self._complaints = Complaints(config)
        deadline = min(side.cell.config.deadline_seconds for side in sides)
        self.addresses = address_map(config, self._layouts, deadline)
        self.addresses.troubles.listener = self._hear
        for side in sides:
            side.end.wall = wall_seconds
            for code in [code for code in side.cell.record.alarms if code.startswith(("stuck", "topic"))]:
                side.cell.clear(code)  # those of an earlier run come again if they still hold

    def stir(self, side: SideT) -> None:
        self._stirred[side] = None
        self._wake.set()

    async def open(self) -> None:
        """One attempt."""
        link = self._link = self._new_link()
        try:
            await link.open([block for side in self.sides for block in side.end.watched], self._see)
            await self._make_sure(link)
        except BaseException:
            await self.close()
            raise
        self._silent_beats = dict.fromkeys(self.sides, 0)
        self.trouble = None

    async def keep(self) -> None:
        """Serve the open link, and replace it whenever it fails, for ever."""
        rest, last_reason = 0.0, ""
        while True:
            opened_at = time.monotonic()
            self._lost(reason := await self._serve())
            # A fault that comes back as soon as we do would otherwise have us connect twenty times a second.
            again = reason == last_reason and time.monotonic() - opened_at < _SHORT_LIFE_SECONDS
            rest, last_reason = min(2 * rest + 0.05, _LONGEST_PAUSE_SECONDS) * again, reason
            await self.close()
            await asyncio.sleep(rest)
            pause = retry_seconds()
            while self.trouble is not None:
                await asyncio.sleep(pause)
                try:
                    await self.open()
                except TwinError as error:
                    self._lost(str(error))
                    pause = retry_seconds(pause, error)
            self.reconnections += 1
            log.warning("%s: connected again", self.config.url)

    async def close(self) -> None:
        if self._link is not None:
            await self._link.close()
        for side in self.sides:
            side.disconnect()

    async def leave(self) -> None:
        """Close for good."""
        await self.close()

    def _new_link(self) -> ReadLink:
        return reading_link(self.config, self._layouts, self._link, self.addresses)

    async def _make_sure(self, link: ReadLink) -> None:
        """Whatever must be known before the first write."""

    def _beat(self, side: SideT) -> None:
        side.end.beat()
        self.stir(side)

    def _hear(self, name: str, notice: Alarm | Cleared | Unreadable) -> None:
        sides = [side for side in self.sides if name in ("", side.cell.name)]
        if isinstance(notice, Unreadable):
            self._complaints.make(notice.subject, f"{notice.cause}; it read {notice.raw:.60}")
            sides[0].cell.set_aside(notice)
        for side in sides:
            if isinstance(notice, Alarm):
                side.cell.alarm(notice.code, notice.text)
            elif isinstance(notice, Cleared):
                side.cell.clear(notice.code)
            self.stir(side)

    async def _answer(self, sides: Sequence[SideT]) -> None:
        """An observer has nothing to say."""

    def _lost(self, trouble: str) -> None:
        if trouble != self.trouble:
            log.warning("%s; reconnecting", trouble)
        self.trouble = trouble
        for side in self.sides:
            side.cell.alarm("link", trouble)

    def _see(self, block: Block, values: Values) -> None:
        side = self._side_of[block]
        if block is side.end.layout.plc and values != self.values.get(block):
            self._silent_beats[side] = 0
            side.cell.clear("link")
        self.values[block] = (
            values if is_sound(values) else tuple(getattr(each, "raw", each) for each in values)
        )
        side.end.see(block, values)
        self.stir(side)

    async def _serve(self) -> str:
        """Returns the reason why the link is no good any more."""
        assert self._link is not None
        tasks = [asyncio.create_task(work) for work in (self._link.failed(), self._pump(), self._listen())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            return done.pop().result()
        except LinkError as error:
            return str(error)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _listen(self) -> str:
        """Silence is counted in beats, so that a pause of our own is not held against the PLC."""
        config = self.config
        limit = config.silence_beats
        silence = f"{config.url}: no heartbeat from the PLC for {config.silence_seconds:g} s"
        while min(self._silent_beats.values()) <= limit:
            await asyncio.sleep(config.heartbeat_seconds)
            for side in self.sides:
                self._tell_if_stuck(side)
                self._silent_beats[side] += 1
                if self._silent_beats[side] <= limit:
                    self._beat(side)
                elif side.end.ready:
                    side.disconnect()
                    side.cell.alarm("link", silence)
        return silence

    def _tell_if_stuck(self, side: SideT) -> None:
        reason = side.cell.stuck
        if reason is not None and side not in self._stuck:
            self._stuck.add(side)
            log.warning("%s is stuck: %s", side.cell.name, reason)
        elif reason is None and side in self._stuck:
            self._stuck.remove(side)
            log.warning("%s is no longer stuck", side.cell.name)

    def _next_turn(self) -> list[SideT]:
        """Cells that run have deadlines, so they do not queue behind hundreds that are being started."""
        if len(self._stirred) <= _CELLS_PER_TURN:
            return list(self._stirred)
        running = list(islice((side for side in self._stirred if side.cell.online), _CELLS_PER_TURN))
        room = max(_CELLS_PER_TURN - len(running), _STARTS_PER_TURN)
        return running + list(islice((side for side in self._stirred if not side.cell.online), room))

    async def _pump(self) -> str:
        assert self._link is not None
        while True:
            await self._wake.wait()
            turn = self._next_turn()
            unread = [block for side in turn for block in side.end.unread()]
            asked = set(unread)
            for block, values in await self._link.read(unread) if unread else ():
                self._see(block, values)
            self._wake.clear()
            if self._blocked and not self._flush():
                continue  # without acks and heartbeats the PLC holds the cell by itself
            for side in turn:
                side.pump()
            self._blocked = not (self._link_flushes or self._flush())
            if self._blocked:
                continue
            for side in turn:
                del self._stirred[side]
                # What the link could not give just now is asked for again at the next beat, not at once.
                if any(block not in asked for block in side.end.unread()):
                    self._stirred[side] = None
            if self._stirred:
                self._wake.set()
            else:
                self._wake.clear()
            await self._answer(turn)
            if self._link_flushes:
                self._blocked = not self._flush()
            if self._stirred:
                await asyncio.sleep(0)  # on MQTT and telegrams nothing above lets the heartbeats run


class DrivingConnection(Connection[CellDriver]):
    def __init__(self, name: str, config: LinkConfig, sides: Sequence[CellDriver], flush: Callable[[], bool]):
        super().__init__(name, config, sides, flush)
        self._writer: Link | None = None
        self._limits = {driver: Limits(self.addresses, driver.end.layout) for driver in sides}
        self._refusals: dict[str, CellDriver] = {}  # by channel
        self._watched_once = False
        for driver in sides:
            driver.on_command = partial(self.stir, driver)
            driver.cell.objection = self._limits[driver].objection

    async def leave(self) -> None:
        """Hand the cells back first, so that the next controller need not wait for the watchdog."""
        goodbyes = [write for driver in self.sides for write in driver.end.goodbye()]
        if self.trouble is None:
            with suppress(LinkError, TimeoutError):
                await asyncio.wait_for(self._write(goodbyes), _GOODBYE_SECONDS)
        await super().leave()

    def _new_link(self) -> ReadLink:
        self._writer = driving_link(
            self.config, self._layouts, self._writer, addresses=self.addresses, record=self.record
        )
        return self._writer

    async def _make_sure(self, link: ReadLink) -> None:
        if cause := await mismatch(self.addresses, link, watch=not self._watched_once):
            raise LinkError(f"{self.config.url}: {cause}. Nothing was written")
        if not self._watched_once and self.config.tags:
            await link.read(self.addresses.numbering_slots())  # commands from the journal may need them
        self._watched_once = True

    def _beat(self, side: CellDriver) -> None:
        if self._refusals and side in self._refusals.values():
            side.end.rewrite()
        super()._beat(side)

    async def _answer(self, sides: Sequence[CellDriver]) -> None:
        writes = [write for driver in sides for write in driver.end.writes()]
        await self._write(writes + [write for waiting in self._stirred for write in waiting.end.heartbeat()])

    async def _write(self, writes: list[Write]) -> None:
        """A block that is refused holds up its own channel, and no other."""
        while writes and self._writer is not None:
            self.values.update(writes)
            try:
                await self._writer.write(writes)
            except Refused as refusal:
                channel = _channel_of(refusal.block)
                self._refused(channel, refusal)
                rest = [write for write in writes if _channel_of(write[0]) != channel]
                if len(rest) == len(writes):
                    raise
                writes = rest
                continue
            if self._refusals:
                for channel in self._refusals.keys() & {_channel_of(block) for block, _ in writes}:
                    del self._refusals[channel]
                    self.addresses.troubles.mended(channel)
            return

    def _refused(self, channel: str, refusal: Refused) -> None:
        driver = self._side_of[refusal.block]
        if refusal.value_at_fault and driver.refused(
            refusal.block, str(refusal), self._limits[driver].shortened
        ):
            driver.end.rewrite()
            self.stir(driver)
        else:
            self._refusals[channel] = driver
            self.addresses.troubles.stuck(driver.cell.name, channel, refusal)


def _channel_of(block: Block) -> str:
    return ".".join(block.name.split(".")[:3])
