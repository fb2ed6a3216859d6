"""Counters, edges and messages: how plain equipment is told of a command, and tells of a report."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence

from twin.core.signals import Message, Write
from twin.core.tags import Block, Values
from twin.links.config import LinkConfig
from twin.links.link import ReadLink
from twin.links.plain.blocks import PlainBlocks

Writer = Callable[[Sequence[Write]], Awaitable[None]]


class SiteView:
    """What one connection has shown of a site, and a way to wait for more."""

    def __init__(self, link: ReadLink) -> None:
        self.values: dict[Block, Values] = {}
        self.read = link.read
        self._changed = asyncio.Event()

    def wake(self) -> None:
        self._changed.set()
        self._changed.clear()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._changed.wait()


def news(site: PlainBlocks, before: int, now: int) -> tuple[int, int]:
    """How many new messages a trigger's change leaves to be read, and how many are lost."""
    if site.settings.trigger == "edge":
        return int(now and not before), 0
    step = (now - before) % site.settings.wrap
    if step > site.settings.wrap // 2 or (now == 0 and step > len(site.slots)):
        return 0, 1  # the counter was reset: what happened meanwhile is unknown
    return min(step, len(site.slots)), max(0, step - len(site.slots))


class PlainSender:
    """Takes the commands of one channel to the site. It outlives connections; ``run`` serves one of them.

    With an ack, the trigger and payload are written again until it comes. That is harmless, since the site
    acts on a change of the trigger. Without an ack nothing is ever repeated.
    """

    def __init__(self, config: LinkConfig, site: PlainBlocks) -> None:
        self.site = site
        self.queue: deque[Message] = deque()
        self._repeat_seconds = config.heartbeat_seconds
        self._silent_at_first = config.pushes  # a topic has no value before its first message
        self._latched: dict[Block, Values] = {}
        self._count: int | None = None
        self._writing = False

    @property
    def busy(self) -> bool:
        edge = self.site.trigger if self.site.settings.trigger == "edge" else None
        return bool(self.queue) or self._writing or (edge is not None and self._latched.get(edge) == (True,))

    async def run(self, view: SiteView, write: Writer) -> None:
        self._view, self._write = view, write
        if self.site.ack is None:
            self._latched.clear()
        if self.site.trigger is None:
            while True:
                await view.until(lambda: self.queue)
                await write([self._next_payload(0)])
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
            return bool(self.queue) and waiting() in range(len(site.slots))

        while True:
            await self._repeat_until(lambda: has_work() or waiting() == 0)
            await self._view.until(has_work)
            self._count = ((self._count or 0) + 1) % wrap
            await self._latch([self._next_payload(self._count), (trigger, (self._count,))])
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
                await self._view.until(lambda: self.queue)
                await self._latch([self._next_payload(0), (trigger, (True,))])

    async def _answered(self, level: bool) -> None:
        if (ack := self.site.ack) is None:
            await asyncio.sleep(self.site.settings.hold_seconds)
        else:
            unheard = (False,) if self._silent_at_first and not self._latched else None
            await self._repeat_until(lambda: self._view.values.get(ack, unheard) == (level,))

    async def _latch(self, writes: list[Write]) -> None:
        for block, values in writes:
            self._latched.pop(block, None)  # the trigger stays last
            self._latched[block] = values
        self._writing = True
        try:
            await self._write(writes)
        finally:
            self._writing = False

    async def _repeat_until(self, condition: Callable[[], object]) -> None:
        while not condition():
            try:
                async with asyncio.timeout(self._repeat_seconds):
                    await self._view.until(condition)
            except TimeoutError:
                await self._write(list(self._latched.items()))

    def _next_payload(self, number: int) -> Write:
        command, slot = self.queue.popleft(), self.site.slots[number % len(self.site.slots)]
        return slot, tuple(getattr(command, tag.name.rpartition(".")[2]) for tag in slot.tags)
