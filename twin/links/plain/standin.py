"""A stand-in for the PLC's end of the handshake, for equipment that has only triggers and payloads.

The core talks to the stand-in as to any PLC. The stand-in turns the site's triggers into reports, and
commands into the site's triggers. It outlives connections, and is told of each one by ``attach``.
"""

import asyncio
import math
import secrets
import time
from collections import deque
from collections.abc import Coroutine, Sequence
from typing import Any

from twin.core.ends import PlcEnd, plc_time
from twin.core.handshake import BACKLOG_LIMIT, Outbox
from twin.core.signals import Action, Cause, MachineState, Message, Overflow, PackML, Request, Write
from twin.core.tags import Block, Side, Values
from twin.links.config import LinkConfig
from twin.links.lifeline import Complaints
from twin.links.link import OnBlock, ReadLink, Refused
from twin.links.plain.blocks import PlainBlocks, PlainCell
from twin.links.plain.triggers import PlainSender, SiteView, Writer, news
from twin.links.totes import Totes
from twin.links.tracking import ZERO
from twin.links.troubles import Troubles
from twin.links.values import shown

_RUNNING = MachineState(PackML.EXECUTE, Cause.NONE)


class StandIn:
    def __init__(
        self, config: LinkConfig, cell: PlainCell, troubles: Troubles, driving: bool, deadline_seconds: float
    ) -> None:
        self._deadline_seconds = deadline_seconds
        self.cell, self._name, self._troubles = cell, cell.layout.cell, troubles
        self.shown: dict[Block, Values] = {}
        self._config, self._driving = config, driving
        self._complaints = Complaints(config)
        self._end = PlcEnd(cell.layout, boot=secrets.randbits(31) + 1, watchdog_seconds=0)
        self._overheard = Outbox(cell.layout.commands)
        self._outgoing = {
            each.channel.message: PlainSender(config, each, troubles, self._shelf_seconds(each))
            for each in cell.commands
            if driving
        }
        incoming = cell.reports if driving else cell.reports + cell.commands
        self._incoming = {each.trigger or each.slots[0]: each for each in incoming}
        self._taken: dict[PlainBlocks, int] = {}  # the last trigger value that was dealt with
        self._last_payload: dict[Block, Values] = {}
        self._unreadable_since: dict[PlainBlocks, float] = {}
        self._totes = Totes()
        self._announce = True
        self.watched = [block for block in (cell.heartbeat, cell.time) if block] + list(self._incoming)
        self.watched += [each.site.ack for each in self._outgoing.values() if each.site.ack]

    def _shelf_seconds(self, site: PlainBlocks) -> float:
        numbering = [site, *(each for each in self.cell.reports if each.channel.numbers_totes)]
        unnumbered = site.channel.tracking and any(
            each.channel.tracking[0] in each.constants for each in numbering
        )
        return self._deadline_seconds if unnumbered else math.inf

    def attach(self, link: ReadLink, write: Writer | None, on_block: OnBlock) -> None:
        """Forget all that was read over the last connection."""
        self._site, self._write, self._on_block = SiteView(link.read), write, on_block
        self._arrivals: deque[tuple[PlainBlocks, dict[Block, Values]]] = deque(maxlen=BACKLOG_LIMIT)
        self._acks_written: dict[Block, Values] = {}
        self.shown.pop(self.cell.layout.plc, None)
        self._alive = False
        self._our_heartbeat = 0
        self._end.republish()
        for each in self._outgoing.values():
            if each.site.ack is None and each.queue:
                cause = "the link was lost, and without an ack they are not repeated"
                subject = f"{self._name}.{each.site.channel.path}"
                self._troubles.set_aside(
                    self._name, subject, cause, shown([command for command, _ in each.queue])
                )
                each.queue.clear()

    def duties(self) -> list[Coroutine[Any, Any, None]]:
        """What must run for as long as the connection lasts."""
        duties = [self._beat(), self._receive(), *map(self._send, self._outgoing.values())]
        return [*duties, self._acknowledge()] if self._driving else duties

    def see_site(self, block: Block, values: Values) -> None:
        if block in (self.cell.heartbeat, self.cell.time) and self._site.values.get(block, values) != values:
            self._alive = True
        self._site.values[block] = values
        if (site := self._incoming.get(block)) is not None:
            self._arrive(site)
        self._site.wake()

    def see_controller(self, writes: Sequence[Write]) -> None:
        end, owner = self._end, self._end.owner
        for block, values in writes:
            end.see(block, values, 0.0)
            if block is self.cell.layout.controller:
                self._our_heartbeat = values[1] % 2**15
        while (command := end.take(self._seconds())) is not None:
            self._queue(command)
        if end.owner != owner:
            end.beat(self._seconds(), repeat=False)
        self._show()

    @property
    def deserted(self) -> bool:
        """Whether the controller has said goodbye."""
        return not self._end.owner

    async def finish(self) -> None:
        """Return once the site has all that is due to it, so that the next controller finds it at rest."""

        def at_rest() -> bool:
            raised = any(
                t and site.ack and site.settings.trigger == "edge" for site, t in self._taken.items()
            )
            return not (raised or self._acks_due() or any(each.busy for each in self._outgoing.values()))

        while not at_rest():  # noqa: ASYNC110 (the end of a write wakes nobody)
            await asyncio.sleep(self._config.interval_seconds)

    def _queue(self, command: Message) -> None:
        name = f"{self.cell.layout.cell}.{self.cell.layout.signals.by_type[type(command)].path}"
        self._announce |= command == Request(Action.ANNOUNCE) and type(command) is Request
        if (outgoing := self._outgoing.get(type(command))) is None:
            self._complaints.make(f"commands to {name}", "the site has no such channel")
        elif len(outgoing.queue) >= BACKLOG_LIMIT:
            self._troubles.set_aside(self._name, name, "the site has stopped taking commands", shown(command))
        else:
            channel = outgoing.site.channel
            outgoing.put(self._totes.for_the_site(channel, command) if channel.tracking else command)

    def _seconds(self) -> float:
        if self.cell.time is None:
            return time.monotonic()
        return float(self._site.values.get(self.cell.time, (0,))[0] / 1000)

    def _show(self) -> None:
        """Pass on what the stand-in has written. With no controller to acknowledge it, we do."""
        outboxes = () if self._driving else (self._end.outbox, self._overheard)
        while True:
            writes = self._end.writes()
            self._overheard.drain(writes)
            if not writes:
                break
            self.shown.update(writes)
            for write in writes:
                self._on_block(*write)
            for outbox in outboxes:
                for sender in outbox.senders.values():
                    outbox.acknowledge(sender, (sender.done + sender.latched) % 2**16)
        self._site.wake()

    async def _beat(self) -> None:
        """Beat only while the site shows life, so that the core's watchdog judges the site."""
        cell = self.cell
        triggers = [each.trigger for each in cell.reports if each.trigger and not self._config.pushes]
        has_state = any(each.channel.message is MachineState for each in cell.reports)
        await self._site.until(lambda: self._alive or not (cell.heartbeat or cell.time))
        await self._site.until(lambda: cell.time is None or cell.time in self._site.values)
        while True:
            good = len(await self._site.read(triggers)) == len(triggers)
            if good and (self._alive or not (cell.heartbeat or cell.time)):
                if self._announce and not has_state:
                    self._end.report(_RUNNING, self._seconds())
                self._alive = self._announce = False
                self._end.beat(self._seconds())
                self._show()
            for site in self._incoming.values():
                if site.ack and site.trigger in self._site.values:
                    self._arrive(site)  # its payload may have been bad, and the site still holds it
            if self._config.pushes:
                self._acks_written.clear()  # the site may have missed them
            self._site.wake()
            await asyncio.sleep(self._config.heartbeat_seconds)

    def _arrive(self, site: PlainBlocks) -> None:
        held = {block: self._site.values[block] for block in site.blocks if block in self._site.values}
        self._arrivals.append((site, held))

    async def _receive(self) -> None:
        await self._site.until(lambda: self.cell.layout.plc in self.shown)
        await self._site.until(lambda: self.cell.time is None or self.cell.time in self._site.values)
        while True:
            await self._site.until(lambda: self._arrivals)
            site, held = self._arrivals.popleft()
            if site.trigger is None:
                self._deliver(site, site.slots[0], held[site.slots[0]])
            else:
                await self._on_trigger(site, held, held[site.trigger][0])
            self._show()

    async def _on_trigger(self, site: PlainBlocks, held: dict[Block, Values], trigger: int) -> None:
        if site not in self._taken:
            self._taken[site] = await self._last_taken(site, held, trigger)
        before = self._taken[site]
        count, missed, reset = news(site, before, trigger)
        numbers = range(trigger - count + 1, trigger + 1)
        slots = [site.slots[number % len(site.slots)] for number in numbers]
        overwritten = 0
        if unread := [slot for slot in slots if slot.tags and slot not in held]:
            held |= dict(await self._site.read(unread))
            if site.ack is None:
                overwritten = await self._overwritten(site, trigger, count)
            elif self._waits_for(site, [slot for slot in unread if slot not in held]):
                return
        if reset:
            text = f"{self._name}.{site.channel.path}.trigger went from {before} to {trigger}"
            self._troubles.alarm(self._name, "counter", f"{text}; if it always wraps there, set the key wrap")
            if not trigger and not self._is_new(slots[0], held.get(slots[0]), before):
                slots, count, missed = [], 0, 1  # what happened meanwhile is unknown
        good = [slot for slot in slots[overwritten:] if slot in held or not slot.tags]
        if missed := missed + count - len(good):
            self._end.report(Overflow(missed), self._seconds())
        for slot in good:
            self._deliver(site, slot, held.get(slot, ()))
        self._taken[site] = trigger

    def _waits_for(self, site: PlainBlocks, unreadable: list[Block]) -> bool:
        """The site holds a payload until our ack, so it can be read again. But not for ever."""
        subject, patience = f"{self._name}.{site.channel.path}", self._config.silence_seconds
        waited = time.monotonic() - self._unreadable_since.setdefault(site, time.monotonic())
        if unreadable and waited < 2 * patience:
            if waited > patience:
                cause = "its trigger has moved, but its fields cannot be read; look at them with twin probe"
                self._troubles.stuck(self._name, subject, cause)
            return True
        del self._unreadable_since[site]
        self._troubles.mended(subject)
        return False

    def _is_new(self, slot: Block, payload: Values | None, before: int) -> bool:
        """A counter that falls to 0 was either cleared, or has wrapped with a message."""
        if payload is None:
            return False
        if set(str(before)) == {"9"} or (
            before > 100 and not before & (before + 1)
        ):  # 999, 255 and their like
            return True
        filled = any(each not in (0, "", ZERO) for each in payload)
        return filled and payload != self._last_payload.get(slot, payload)

    async def _last_taken(self, site: PlainBlocks, held: dict[Block, Values], trigger: int) -> int:
        """What was there before we came is old news, unless it still waits for its ack."""
        if site.ack is None:
            return trigger
        for _, (acked,) in await self._site.read([site.ack]):
            return int(acked)
        live = any(slot in held for slot in site.slots)  # MQTT keeps no acks, but tells live from retained
        return trigger - 1 if trigger and (live or site.settings.trigger == "edge") else trigger

    async def _overwritten(self, site: PlainBlocks, trigger: int, count: int) -> int:
        """How many of the ``count`` messages up to ``trigger`` may have been replaced while we read them."""
        assert site.trigger is not None
        if site.settings.trigger == "edge":
            return int(any(later is site and held[site.trigger][0] for later, held in self._arrivals))
        for _, (now,) in await self._site.read([site.trigger]):
            return max(0, min(count, count + int(now - trigger) % site.settings.wrap - len(site.slots)))
        return count

    def _deliver(self, site: PlainBlocks, slot: Block, values: Values) -> None:
        fields: dict[str, Any] = {
            tag.name.rpartition(".")[2]: v for tag, v in zip(slot.tags, values, strict=True)
        }
        fields |= site.constants
        self._last_payload[slot] = values
        if tracking := site.channel.tracking:
            number = self._totes.number if slot.writer is Side.PLC else self._totes.overheard
            number(site.channel, fields, tracking[0] in site.constants)
        seconds = fields.pop("time") / 1000 if "time" in fields else self._seconds()
        message = site.channel.message(**fields)
        if slot.writer is Side.PLC:
            self._end.report(message, seconds)
        else:
            self._overheard.put(message, 0, plc_time(seconds))

    async def _acknowledge(self) -> None:
        """The site hears that a report was taken only once the core has said so, after journalling it."""
        assert self._write is not None
        await self._site.until(lambda: self._end.owner)  # the controller may yet refuse this site
        while True:
            await self._site.until(self._acks_due)
            writes = self._acks_due()
            try:
                await self._write(writes)
            except Refused as refusal:
                self._troubles.stuck(self._name, f"{self._name}, acks", refusal)
                await asyncio.sleep(self._config.heartbeat_seconds)
            else:
                self._troubles.mended(f"{self._name}, acks")
                self._acks_written.update(writes)

    def _acks_due(self) -> list[Write]:
        wanted = [
            (site.ack, (trigger,))
            for site, trigger in self._taken.items()
            if site.ack and not self._end.outbox.senders[site.channel.message].pending
        ]
        if self.cell.our_heartbeat and self._our_heartbeat:
            wanted.append((self.cell.our_heartbeat, (self._our_heartbeat,)))
        return [(block, values) for block, values in wanted if self._acks_written.get(block) != values]

    async def _send(self, sender: PlainSender) -> None:
        assert self._write is not None
        await self._site.until(lambda: self._end.owner or sender.queue)
        await sender.run(self._site, self._write)
