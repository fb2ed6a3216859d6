"""Counters, edges and messages: how plain equipment is told of a command, and tells of a report."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from twin.core.signals import Message, Write
from twin.core.tags import Block, Values
from twin.links.config import LinkConfig
from twin.links.link import Refused
from twin.links.plain.blocks import PlainBlocks
from twin.links.troubles import Troubles

Writer = Callable[[Sequence[Write]], Awaitable[None]]

_HOPELESS_AFTER = 3
_MISSED_AT_A_WRAP = 64  # a counter that falls by more than its wrap explains was reset


class SiteView:
    """What one connection has shown of a site, and a way to wait for more."""

    def __init__(self, read: Callable[[Sequence[Block]], Awaitable[list[Write]]]) -> None:
        self.values: dict[Block, Values] = {}
        self.read = read
        self._changed = asyncio.Event()

    def wake(self) -> None:
        self._changed.set()
        self._changed.clear()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._changed.wait()


class News(NamedTuple):
    """How many new messages a trigger's change leaves to be read, and how many are lost."""

    fresh: int
    missed: int = 0
    reset: bool = False


def news(site: PlainBlocks, before: int, now: int) -> News:
    if site.settings.trigger == "edge":
        return News(int(now and not before))
    ring, wrap = len(site.slots), site.settings.wrap
    step = (now - before) % wrap
    if step > wrap // 2 or (now < before and step > (ring if now == 0 else max(ring, _MISSED_AT_A_WRAP))):
        # Reset, or wrapped at a number of its own. It has counted what came since, and its slots hold that.
        return News(max(1, now) if 0 <= now <= ring else 1, reset=True)
    return News(min(step, ring), max(0, step - ring))


class PlainSender:
    """Takes the commands of one channel to the site. It outlives connections; ``run`` serves one of them.

    With an ack, the trigger and payload are written again until it comes. That is harmless, since the site
    acts on a change of the trigger. Without an ack nothing is ever repeated. A command that the site
    refuses is set aside, unless it has an ack and the refusal may pass. So is one that has waited
    ``shelf_seconds``: without a tracking number, a late answer would be taken for the next tote's.
    """

    def __init__(
        self, config: LinkConfig, site: PlainBlocks, troubles: Troubles, shelf_seconds: float = math.inf
    ) -> None:
        self.site, self._troubles = site, troubles
        self._name = f"{site.slots[0].cell}.{site.channel.path}"
        self._patience = config.silence_beats
        self._refused_in_a_row = 0
        self.queue: deque[tuple[Message, float]] = deque()
        self._shelf_seconds, self._latched_until = shelf_seconds, math.inf
        self._repeat_seconds = config.heartbeat_seconds
        self._silent_at_first = config.pushes  # a topic has no value before its first message
        self._latched: dict[Block, Values] = {}
        self._count: int | None = None
        self._writing = False

    def put(self, command: Message) -> None:
        self.queue.append((command, time.monotonic() + self._shelf_seconds))

    def _has_fresh(self) -> bool:
        while self.queue and self.queue[0][1] < time.monotonic():
            command, _ = self.queue.popleft()
            cause = "its deadline has passed, and the site could take it for a later tote's; it was not sent"
            self._troubles.set_aside(self.site.slots[0].cell, self._name, cause, repr(command))
        return bool(self.queue)

    @property
    def busy(self) -> bool:
        edge = self.site.trigger if self.site.settings.trigger == "edge" else None
        return bool(self.queue) or self._writing or (edge is not None and self._latched.get(edge) == (True,))

    async def run(self, view: SiteView, write: Writer) -> None:
        self._view, self._write = view, write
        if self.site.ack is None or self._latched_until < time.monotonic():
            self._latched.clear()
            self._count = None
        if self.site.trigger is None:
            while True:
                await view.until(self._has_fresh)
                await self._latch([self._next_payload(0)])
        send = self._send_counted if self.site.settings.trigger == "counter" else self._send_edges
        await send(self.site.trigger)

    async def _send_counted(self, trigger: Block) -> None:
        site, wrap = self.site, self.site.settings.wrap
        if self._count is None or site.ack is None:
            for _, (found,) in await self._view.read([trigger]):
                self._count = found % wrap

        def waiting() -> int | None:
            """How many commands the site has yet to take; None if we do not know."""
            if site.ack is None:
                return 0
            if site.ack not in self._view.values:
                return 0 if self._silent_at_first and self._count is None else None
            (acked,) = self._view.values[site.ack]
            if self._count is None or (self._count - acked) % wrap > len(site.slots):
                self._count = acked % wrap  # the site has restarted
            return int(self._count - acked) % wrap

        def has_work() -> bool:
            return waiting() in range(len(site.slots)) and self._has_fresh()

        while True:
            await self._repeat_until(lambda: has_work() or waiting() == 0)
            await self._view.until(has_work)
            before, self._count = self._count, ((self._count or 0) + 1) % wrap
            if not await self._latch([self._next_payload(self._count), (trigger, (self._count,))]):
                self._count = before
            if site.ack is None:
                await asyncio.sleep(site.settings.hold_seconds / len(site.slots))

    async def _send_edges(self, trigger: Block) -> None:
        """With an ack: trigger up, ack up, trigger down, ack down."""
        if not self._latched and not self._silent_at_first:
            await self._latch([(trigger, (False,))])
        while True:
            raised = self._latched.get(trigger) == (True,)
            await self._answered(raised)
            if raised:
                await self._latch([(trigger, (False,))])
            else:
                await self._view.until(self._has_fresh)
                await self._latch([self._next_payload(0), (trigger, (True,))])

    async def _answered(self, level: bool) -> None:
        if (ack := self.site.ack) is None:
            await asyncio.sleep(self.site.settings.hold_seconds)
        else:
            unheard = (False,) if self._silent_at_first and not self._latched else None
            await self._repeat_until(lambda: self._view.values.get(ack, unheard) == (level,))

    async def _latch(self, writes: list[Write]) -> bool:
        """False if the command was set aside."""
        before = dict(self._latched)
        for block, values in writes:
            self._latched.pop(block, None)  # the trigger stays last
            self._latched[block] = values
        self._writing = True
        try:
            await self._write(writes)
        except Refused as refusal:
            lowering = not refusal.value_at_fault and len(writes) == 1 and writes[0][0] is self.site.trigger
            if lowering and self.site.ack is None:
                await self._insist(writes)
            elif (
                refusal.value_at_fault
                or self.site.ack is None
                or (self._shelf_seconds < math.inf and len(writes) > 1)
            ):
                self._latched = before
                self._set_aside(writes[0], refusal)
                return False
            else:
                self._troubles.stuck(writes[0][0].cell, f"{self._name}.ack", refusal)  # until the ack comes
            return True
        finally:
            self._writing = False
        if writes[0][0] is not self.site.trigger:
            self._refused_in_a_row = 0
            self._troubles.mended(self._name)
        return True

    def _set_aside(self, payload: Write, refusal: Refused) -> None:
        cell = payload[0].cell
        self._troubles.set_aside(cell, self._name, f"{refusal}; the command was not sent", repr(payload[1]))
        self._refused_in_a_row += 1
        if self._refused_in_a_row >= _HOPELESS_AFTER:
            self._troubles.stuck(cell, self._name, f"every command is refused: {refusal}")

    async def _insist(self, writes: list[Write]) -> None:
        """A bit that stays up would hide every later command."""
        while True:
            try:
                await self._write(writes)
            except Refused as refusal:
                self._troubles.stuck(writes[0][0].cell, self._name, refusal)
                await asyncio.sleep(self._repeat_seconds)
            else:
                return self._troubles.mended(self._name)

    async def _repeat_until(self, condition: Callable[[], object]) -> None:
        subject, repeats = f"{self._name}.ack", 0
        while not condition():
            try:
                async with asyncio.timeout(self._repeat_seconds):
                    await self._view.until(condition)
            except TimeoutError:
                cause = "it does not follow the trigger, so the site takes no command; check its binding"
                try:
                    await self._write(list(self._latched.items()))
                except Refused as refusal:
                    cause = str(refusal)
                if (repeats := repeats + 1) >= self._patience:
                    self._troubles.stuck(self.site.slots[0].cell, subject, cause)
        self._troubles.mended(subject)

    def _next_payload(self, number: int) -> Write:
        (command, self._latched_until), slot = (
            self.queue.popleft(),
            self.site.slots[number % len(self.site.slots)],
        )
        return slot, tuple(getattr(command, tag.name.rpartition(".")[2]) for tag in slot.tags)
