"""The three ends of a cell's link: the PLC's, the driving controller's, and an observer's.

Each is fed blocks with ``see`` and, unless it is the observer, asked for ``writes``. The caller owns the
wire and the clock.
"""

from dataclasses import dataclass, field

from twin.core.errors import LinkError
from twin.core.handshake import SEQ_WRAP, SERIAL_WRAP, Frame, Inbox, Outbox, ahead
from twin.core.signals import Layout, Message, Overflow, PlcStatus, Write
from twin.core.tags import Block, Side, Values

_TIME_WRAP = 2**32


def plc_time(seconds: float) -> int:
    return round(seconds * 1000) % _TIME_WRAP


class PlcEnd:
    """Sends reports, takes commands, and keeps the watchdog on the controller's heartbeat.

    A ``watchdog_seconds`` of 0 turns the watchdog off. ``clock`` is the time in which it is measured.
    """

    def __init__(self, layout: Layout, boot: int, watchdog_seconds: float) -> None:
        self.layout = layout
        self.outbox = Outbox(layout.reports)
        self.inbox = Inbox(layout.commands)
        self.owner = self.announced_owner = 0
        self.idle_seconds = 0.0
        """How long the PLC had been on when the plant's time began."""
        self._boot = boot
        self._watchdog_seconds = watchdog_seconds
        self._last_owner = 0
        self._heard: Values = (0, 0)
        self._heard_at = 0.0
        self._heartbeat = self.late = self._lag = self._dropped = 0
        self._status: list[Write] = []

    def report(self, message: Message, seconds: float) -> None:
        if self._dropped:
            self._own_up(seconds)
        if self._dropped or not self.outbox.put(
            message, self.inbox.serial, plc_time(self.idle_seconds + seconds)
        ):
            self._dropped += 1

    def _own_up(self, seconds: float) -> None:
        if self._dropped and not self.outbox.unacknowledged:
            self.outbox.put(Overflow(self._dropped), self.inbox.serial, plc_time(self.idle_seconds + seconds))
            self._dropped = 0

    def see(self, block: Block, values: Values, clock: float) -> None:
        if (receiver := self.inbox.by_block.get(block)) is not None:
            self.inbox.see(receiver, block, values)
        elif (sender := self.outbox.by_ack.get(block)) is not None:
            # An ack of something never latched is nonsense; believing it would lose reports.
            if ahead(values[0], sender.done) <= min(len(sender.blocks.slots), len(sender.pending)):
                self.outbox.acknowledge(sender, values[0])
        elif block is self.layout.controller and values != self._heard:
            self._heard = values
            self._hear(values[0], clock)

    def _hear(self, controller: int, clock: float) -> None:
        if not controller:
            self.owner = 0  # it has said goodbye
        if not controller or (self._watchdog_seconds and self.owner not in (0, controller)):
            return
        if controller != self._last_owner:
            self.inbox.serial = 0  # each controller counts its commands from 1
        self.owner = self._last_owner = controller
        self._heard_at = clock

    def supervised(self, clock: float) -> bool:
        if not self._watchdog_seconds:
            return True
        if clock - self._heard_at > self._watchdog_seconds:
            self.owner = 0
        return self.owner != 0

    def take(self, seconds: float) -> Message | None:
        if (frame := self.inbox.take()) is None:
            return None
        if frame.serial:
            lag = ahead(plc_time(self.idle_seconds + seconds), frame.time, _TIME_WRAP)
            deadline = self.layout.signals.by_type[type(frame.message)].deadline_seconds
            self._lag = max(self._lag, lag)
            self.late += deadline is not None and lag > deadline * 1000
        return frame.message

    def awaited_seconds(self, seconds: float) -> float:
        """How long the oldest unacknowledged report has waited; -1 if there is none."""
        times = (sender.pending[0].time for sender in self.outbox.senders.values() if sender.pending)
        return max(
            (ahead(plc_time(self.idle_seconds + seconds), time, _TIME_WRAP) / 1000 for time in times),
            default=-1.0,
        )

    def beat(self, seconds: float, repeat: bool = True) -> None:
        """Publish the status, and repeat what the controller has not acknowledged."""
        self._own_up(seconds)
        self._heartbeat = (self._heartbeat + 1) % SEQ_WRAP
        serial, time = self.outbox.serial, plc_time(self.idle_seconds + seconds)
        status = (self._boot, self.owner, self.late, self._lag, serial, time, self._heartbeat)
        self._status = [(self.layout.plc, status)]
        if not self.owner:
            self.outbox.update_heads()
        self._lag, self.announced_owner = 0, self.owner
        if repeat:
            self.outbox.repeat()

    def republish(self) -> None:
        """Write every watched block again, for a server or broker that has just started."""
        self.outbox.repeat(everything=True)
        self.inbox.repeat()

    def writes(self) -> list[Write]:
        writes: list[Write] = []
        self.outbox.drain(writes)
        self.inbox.drain(writes)
        writes += self._status
        self._status = []
        return writes


@dataclass(slots=True)
class PlantClock:
    """Turns the PLC's wrapping milliseconds into seconds since we first met it."""

    plc_ms: int = 0
    plant_ms: int = 0

    def seconds(self, plc_ms: int) -> float:
        self.plant_ms += ahead(plc_ms, self.plc_ms, _TIME_WRAP)
        self.plc_ms = plc_ms
        return self.plant_ms / 1000

    def plc_time(self, seconds: float) -> int:
        return (self.plc_ms + round(seconds * 1000) - self.plant_ms) % _TIME_WRAP


@dataclass(slots=True)
class Position:
    """Where a controller's end stands in the handshake: what a restart needs. Keys are channel paths."""

    boot: int
    clock: PlantClock
    report_serial: int
    in_step: bool
    command_serial: int
    taken: dict[str, int]
    done: dict[str, int]
    pending: dict[str, list[tuple[Message, int, int, int]]] = field(default_factory=dict)


class ReadingEnd:
    """What the driver and the observer share. Nothing is believed until every watched block is fresh."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._needed = [block for block in layout.blocks if block.watched and block.writer is Side.PLC]
        self.watched = list(self._needed)
        self.inbox = Inbox(layout.reports)
        self.clock = PlantClock()
        self.status: PlcStatus | None = None
        self.boot: int | None = None
        self.latest: dict[Block, Values] = {}
        self._ready = False

    @property
    def ready(self) -> bool:
        return self._ready

    def disconnect(self) -> None:
        self.latest.clear()
        self._ready, self.status = False, None

    def see(self, block: Block, values: Values) -> None:
        if block is self.layout.plc:
            previous, self.status = self.status, PlcStatus(*values)
            if self._ready and previous is not None and previous.boot != self.status.boot:
                status = self.status
                self.disconnect()  # all that we hold is from before the restart
                self.status = status
        if self._ready:
            self._route(block, values)
        else:
            self.latest[block] = values

    def join(self) -> bool | None:
        """Fall into step once every watched block is fresh.

        None if there is nothing to do. Otherwise whether we are meeting this life of the PLC for the first
        time, and so take our place in the handshake from it.
        """
        if self._ready or self.status is None or any(block not in self.latest for block in self._needed):
            return None
        new = self.status.boot != self.boot
        if new:
            self.boot, self.clock.plc_ms = self.status.boot, self.status.time
            self._start(self.latest)
        self._ready = True
        for block, values in self.latest.items():
            self._route(block, values)
        return new

    def unread(self) -> list[Block]:
        if self._ready:
            return self.inbox.unread()
        return [block for block in self._needed if block not in self.latest] if self.status else []

    def settled_seconds(self) -> float | None:
        """The PLC's time, if every report up to then has been taken."""
        if not self._ready or self.status is None or not self.inbox.idle:
            return None
        if self.inbox.in_step and ahead(self.status.serial, self.inbox.serial, SERIAL_WRAP) > 0:
            return None
        return self.clock.seconds(self.status.time)

    def _start(self, latest: dict[Block, Values]) -> None:
        self.inbox = _inbox_from(self.layout, Side.PLC, latest)

    def _route(self, block: Block, values: Values) -> None:
        if (receiver := self.inbox.by_block.get(block)) is not None:
            self.inbox.see(receiver, block, values)


def _inbox_from(layout: Layout, writer: Side, latest: dict[Block, Values]) -> Inbox:
    """An inbox that starts with the first message of each channel that is not known to be acknowledged."""
    inbox = Inbox(layout.reports if writer is Side.PLC else layout.commands)
    for receiver in inbox.receivers.values():
        blocks = receiver.blocks
        receiver.start_after(latest[blocks.head if writer is Side.PLC else blocks.ack][0])
    inbox.in_step = not any(receiver.taken for receiver in inbox.receivers.values())
    return inbox


class ControllerEnd(ReadingEnd):
    """Takes reports and sends commands, but only while the PLC names us as its owner."""

    def __init__(self, layout: Layout, controller_id: int, watchdog: bool = True) -> None:
        super().__init__(layout)
        self.id = controller_id
        self._watchdog = watchdog
        self.outbox = Outbox(layout.commands)
        self.forgot_commands = False
        self._heartbeat = 0
        self._beat_due = False
        self._waiting_serial = 0

    @property
    def owning(self) -> bool:
        return self._ready and self.status is not None and self.status.owner == self.id

    @property
    def rival(self) -> int:
        """The id of another controller that drives this cell, or 0. Without a watchdog nobody can tell."""
        owner = self.status.owner if self.status is not None and self._watchdog else 0
        return owner if owner != self.id else 0

    def join(self) -> bool | None:
        if self.rival:
            return None  # it is still moving the handshake on
        if (new := super().join()) is not None:
            # Counting from 0, a restart might repeat the beat that the PLC heard last, and go unheard.
            self._heartbeat = self._heartbeat or self.latest[self.layout.plc][-1]
            self.outbox.repeat(everything=True)
            self.inbox.repeat()
            self.beat()
        return new

    def send(self, command: Message, seconds: float) -> None:
        if not self.outbox.put(command, self.inbox.serial, self.clock.plc_time(seconds)):
            raise LinkError(f"{self.layout.cell}: the PLC reports but takes no {type(command).__name__}")

    def beat(self) -> None:
        self._heartbeat = (self._heartbeat + 1) % SEQ_WRAP
        self._beat_due = True

    def writes(self) -> list[Write]:
        """Commands come first: they are urgent, and an ack tells the PLC that its answer is there."""
        writes: list[Write] = []
        if self.owning:
            self.outbox.drain(writes)
            self.inbox.drain(writes)
        return writes + self.heartbeat() if self._beat_due else writes

    def heartbeat(self) -> list[Write]:
        """The heartbeat alone, if one is due."""
        if not self._beat_due or not self._ready or self.rival:
            return []
        self._beat_due = False
        return [(self.layout.controller, (self.id, self._heartbeat))]

    def goodbye(self) -> list[Write]:
        """Hands the cell back at once, without waiting for the watchdog."""
        return [(self.layout.controller, (0, self._heartbeat))] if self.owning else []

    def position(self) -> Position | None:
        if self.boot is None:
            return None
        receivers, senders = self.inbox.receivers.values(), self.outbox.senders.values()
        return Position(
            self.boot,
            PlantClock(self.clock.plc_ms, self.clock.plant_ms),
            self.inbox.serial,
            self.inbox.in_step,
            self.outbox.serial,
            {each.blocks.channel.path: each.taken for each in receivers},
            {each.blocks.channel.path: each.done for each in senders},
            {each.blocks.channel.path: list(each.pending) for each in senders if each.pending},
        )

    def restore(self, position: Position) -> None:
        self.boot, self.clock = position.boot, position.clock
        self.inbox, self.outbox = Inbox(self.layout.reports), Outbox(self.layout.commands)
        self.inbox.serial, self.inbox.in_step = position.report_serial, position.in_step
        self.outbox.serial = position.command_serial
        for receiver in self.inbox.receivers.values():
            receiver.start_after(position.taken.get(receiver.blocks.channel.path, 0))
        for message, sender in self.outbox.senders.items():
            path = sender.blocks.channel.path
            sender.done = position.done.get(path, 0)
            sender.pending.extend(
                Frame(message(*fields), *header) for fields, *header in position.pending.get(path, ())
            )

    def _start(self, latest: dict[Block, Values]) -> None:
        super()._start(latest)
        # Whether a PLC that lost its memory carried out our last commands is unknown: never repeat them.
        self.outbox = Outbox(self.layout.commands)
        for sender in self.outbox.senders.values():
            sender.done = latest[sender.blocks.ack][0]

    def _route(self, block: Block, values: Values) -> None:
        if (sender := self.outbox.by_ack.get(block)) is not None:
            self.forgot_commands |= not self.outbox.acknowledge(sender, values[0])
        elif block is self.layout.plc:
            self._repeat_if_stuck()
        else:
            super()._route(block, values)

    def _repeat_if_stuck(self) -> None:
        """Repeat only on a sign of life from the PLC, and only what has waited since the last one."""
        pending = [sender.pending[0].serial for sender in self.outbox.senders.values() if sender.pending]
        oldest = min(pending, default=0)
        if oldest and oldest == self._waiting_serial:
            self.outbox.repeat()
        self._waiting_serial = oldest


class ObserverEnd(ReadingEnd):
    """Reads both directions. It has no ``writes``."""

    def __init__(self, layout: Layout, reads_commands: bool = True) -> None:
        super().__init__(layout)
        self.watched += [each.head for each in layout.commands if reads_commands]
        self.commands = Inbox(layout.commands)

    def unread(self) -> list[Block]:
        return super().unread() + (self.commands.unread() if self._ready else [])

    def _start(self, latest: dict[Block, Values]) -> None:
        super()._start(latest)
        self.commands = _inbox_from(self.layout, Side.CONTROLLER, latest)

    def _route(self, block: Block, values: Values) -> None:
        if (receiver := self.commands.by_block.get(block)) is not None:
            self.commands.see(receiver, block, values)
        else:
            super()._route(block, values)
