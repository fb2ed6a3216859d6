"""One plain cell: it takes the PLC's reports as a controller would, and shows them with triggers."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from plc_emulators.plain.host import Host
from twin.core.ends import ControllerEnd
from twin.core.handshake import Frame
from twin.core.signals import Write
from twin.core.tags import Block, Values
from twin.links.addresses import AddressMap
from twin.links.link import OnBlock
from twin.links.plain.blocks import PlainBlocks, PlainCell
from twin.links.plain.triggers import PlainSender, SiteView, Writer, news

_ID = 1


class Site:
    """Until a client shows itself, the plant stands still, as it does with the handshake."""

    def __init__(
        self,
        addresses: AddressMap[Any, Any],
        cell: PlainCell,
        host: Host,
        publish: Writer,
        visited: Callable[[], bool] | None,
    ) -> None:
        self.cell = cell
        self._config, self._host, self._publish, self._visited = addresses.config, host, publish, visited
        self._end = ControllerEnd(cell.layout, _ID, watchdog=False)
        self._view = SiteView(self._read)
        self._view.values.update({block: block.zeros for block in cell.blocks})
        self._senders = {
            each.channel.message: PlainSender(self._config, self._as_counted(each), addresses.troubles)
            for each in cell.reports
        }
        self._commands = {each.trigger or each.slots[0]: each for each in cell.commands}
        self._due: dict[Block, Values] = {}
        self._written_at: dict[Block, float] = {}
        self._numbered = all(
            not {*each.channel.tracking[:1]} & each.constants.keys()
            for each in (*cell.reports, *cell.commands)
            if each.channel.numbers_totes or each in cell.commands
        )
        self._unanswered: deque[int] = deque()
        self._greeted = self._begun = False
        self._heard_at = 0.0
        self._wake = asyncio.Event()

    def duties(self, on_block: OnBlock) -> list[Coroutine[Any, Any, None]]:
        sending = (sender.run(self._view, self._write) for sender in self._senders.values())
        return [self._serve(on_block), *sending]

    def republish(self) -> None:
        triggers = [each.trigger for each in self.cell.reports] + [each.ack for each in self.cell.commands]
        self._due |= {block: self._view.values[block] for block in triggers if block is not None}
        self._wake.set()

    def see_plc(self, block: Block, values: Values) -> None:
        self._end.see(block, values)
        if block is self.cell.layout.plc and (status := self._end.status) is not None:
            for tag, value in ((self.cell.time, status.time), (self.cell.heartbeat, status.heartbeat)):
                if tag is not None:
                    self._due[tag] = (value,)
        self._wake.set()

    def see_client(self, block: Block, values: Values) -> None:
        before, self._view.values[block] = self._view.values[block], values
        self._greeted = True
        if block is self.cell.our_heartbeat and values != before:
            self._heard_at = time.monotonic()
        if (site := self._commands.get(block)) is not None:
            self._take_command(site, before, values)
        self._view.wake()
        self._wake.set()

    def _as_counted(self, site: PlainBlocks) -> PlainBlocks:
        wrap = self._config.emulator.counter_wrap or site.settings.wrap
        return replace(site, settings=site.settings.model_copy(update={"wrap": wrap}))

    async def _read(self, blocks: Sequence[Block]) -> list[Write]:
        return [(block, self._view.values[block]) for block in blocks]

    async def _write(self, writes: Sequence[Write]) -> None:
        self._view.values.update(writes)
        self._written_at.update((block, time.monotonic()) for block, _ in writes)
        await self._publish([write for write in writes if write[0].tags])

    def _take_command(self, site: PlainBlocks, before: Values, values: Values) -> None:
        slots = site.slots[:1]
        if site.trigger is not None:
            count = news(site, before[0], values[0]).fresh
            slots = tuple(site.slots[(values[0] - back) % len(site.slots)] for back in reversed(range(count)))
        for slot in slots if self._begun_now() else ():
            names = (tag.name.rpartition(".")[2] for tag in slot.tags)
            fields: dict[str, Any] = (
                dict(zip(names, self._view.values.get(slot, ()), strict=True)) | site.constants
            )
            if (tracking := site.channel.tracking) and not self._numbered:
                # Without a number, an answer is for the tote that is at the scanner.
                fields |= dict.fromkeys(tracking, 0)
                fields[tracking[0]] = self._unanswered.popleft() if self._unanswered else 0
            self._host.command(site.channel.message(**fields))
        if site.ack is not None:
            self._due[site.ack] = values

    def _begun_now(self) -> bool:
        if not self._begun and (self._end.join() is not None or self._end.ready):
            self._begun = True
            self._end.clock.begin_at(self._end.clock.plc_ms)
            bound: dict[type, PlainBlocks] = {each.channel.message: each for each in self.cell.commands}
            self._host.begin(bound, self._end.send)
        return self._begun

    def _has_client(self) -> bool:
        """One that is bound to write as it starts is awaited. So is a reader, if the server can see it."""
        cell = self.cell
        if cell.our_heartbeat is not None and self._config.watchdog_seconds:
            return bool(time.monotonic() - self._heard_at < self._config.heartbeat_seconds * 2)
        will_write = any(each.ack for each in cell.reports) or any(
            not each.channel.awaited for each in cell.commands
        )
        if will_write or self._greeted:
            return self._greeted
        return self._visited is None or self._visited()

    async def _serve(self, on_block: OnBlock) -> None:
        end, beat_at = self._end, 0.0
        held_acks: dict[Block, Values] = {}
        ack_of = {each.ack: self._senders.get(each.channel.message) for each in self.cell.layout.reports}
        while True:
            self._wake.clear()
            due, self._due = self._due, {}
            await self._write(list(due.items()))
            if self._has_client() and self._begun_now() and time.monotonic() >= beat_at:
                beat_at = time.monotonic() + self._config.heartbeat_seconds / 2
                end.beat()
            if self._begun:
                end.join()
                self._take_reports()
                # The PLC hears that a report is taken once the client can have it. Lockstep waits for that.
                for block, values in [*held_acks.items(), *end.writes()]:
                    held_acks.pop(block, None)
                    if (sender := ack_of.get(block)) is not None and not self._delivered(sender):
                        held_acks[block] = values
                    else:
                        on_block(block, values)
            with contextlib.suppress(TimeoutError):
                rest = self._config.interval_seconds if held_acks else self._config.heartbeat_seconds / 2
                async with asyncio.timeout(rest):
                    await self._wake.wait()

    def _take_reports(self) -> None:
        end = self._end
        while end.owning and (frame := end.inbox.take()) is not None:
            self._show(frame)
            self._host.observe(frame.message, end.seconds(frame.time))
        if end.owning and (settled := end.settled_seconds()) is not None:
            self._host.advance(settled)

    def _show(self, frame: Frame) -> None:
        if (sender := self._senders.get(type(frame.message))) is None:
            return
        channel = sender.site.channel
        fields = dict(zip(channel.fields, frame.message, strict=True))
        if channel.numbers_totes and not self._numbered:
            self._unanswered.append(fields[channel.tracking[0]])
            while len(self._unanswered) > len(sender.site.slots) + len(sender.queue):
                self._unanswered.popleft()
        payload: Any = SimpleNamespace(**fields, time=frame.time)
        sender.put(payload)
        self._view.wake()

    def _delivered(self, sender: PlainSender) -> bool:
        site, values = sender.site, self._view.values
        if sender.busy:
            return False
        if site.trigger is not None and site.ack is not None:
            return bool((values[site.trigger][0] - values[site.ack][0]) % site.settings.wrap == 0)
        shown_for = time.monotonic() - self._written_at.get(site.trigger or site.slots[0], 0.0)
        return shown_for >= site.settings.hold_seconds / len(site.slots)
