"""The three ends of a cell's link: the PLC's, the driving controller's, and an observer's.

Each is fed blocks with ``see`` and, unless it is the observer, asked for ``writes``. The caller owns the
wire and the clock.
"""

from dataclasses import dataclass, field, replace

from twin.core.clock import TIME_WRAP, PlantClock, plc_time
from twin.core.errors import LinkError
from twin.core.handshake import SEQ_WRAP, Frame, Inbox, Outbox, Receiver, ahead
from twin.core.reading import ReadingEnd, inbox_from
from twin.core.signals import Layout, Message, Overflow, Write
from twin.core.tags import Block, Side, Values

__all__ = ["ControllerEnd", "ObserverEnd", "PlantClock", "PlcEnd", "Position", "ReadingEnd", "plc_time"]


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
            # A controller waits for our acks, so a number over a ring ahead was meant for our last life.
            if (lead := ahead(values[-1], receiver.taken)) <= len(receiver.blocks.slots):
                if block.watched and lead >= 0:
                    receiver.head = values[-1]
                self.inbox.see(receiver, block, values)
        elif (sender := self.outbox.by_ack.get(block)) is not None:
            # An ack of something never latched is nonsense; believing it would lose reports.
            taken = ahead(values[0], sender.done)
            if taken <= len(sender.pending) and taken <= len(sender.blocks.slots):
                self.outbox.acknowledge(sender, values[0])
        elif block is self.layout.controller and values != self._heard:
            # An id may come register by register. Its high word alone is no controller's.
            torn = values[0] and (values[0] % 2**16, values[1]) == (self._heard[0] % 2**16, self._heard[1])
            self._heard = values
            if not torn:
                self._hear(values[0], clock)

    def _hear(self, controller: int, clock: float) -> None:
        if not controller:
            self.owner = 0  # it has said goodbye
        if not controller or (self._watchdog_seconds and self.owner not in (0, controller)):
            return
        if controller != self._last_owner:
            self.inbox.serial = 0  # each controller counts its commands from 1
            if self._last_owner:
                self.inbox.start_anew()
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
            lag = ahead(plc_time(self.idle_seconds + seconds), frame.time, TIME_WRAP)
            deadline = self.layout.signals.by_type[type(frame.message)].deadline_seconds
            self._lag = max(self._lag, lag)
            self.late += deadline is not None and lag > deadline * 1000
        return frame.message

    def awaited_seconds(self, seconds: float) -> float:
        """How long the oldest unacknowledged report has waited; -1 if there is none."""
        times = (sender.pending[0].time for sender in self.outbox.senders.values() if sender.pending)
        return max(
            (ahead(plc_time(self.idle_seconds + seconds), time, TIME_WRAP) / 1000 for time in times),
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
        if self._status:
            writes += self._status
            self._status = []
        return writes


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
    keeps_cause: bool = False


class ControllerEnd(ReadingEnd):
    """Takes reports and sends commands, but only while the PLC names us as its owner."""

    def __init__(
        self, layout: Layout, controller_id: int, watchdog: bool = True, patience_beats: int = 6
    ) -> None:
        super().__init__(layout, patience_beats)
        self.id = controller_id
        self._watchdog = watchdog
        self.outbox = Outbox(layout.commands)
        self.forgot_commands = False
        self.may_be_forgotten = False
        """Whether the cell has been out of our hands since the PLC last took a command of ours."""
        self.last_cause: int | None = None
        """That of the last report taken since then."""
        self._keeps_cause = False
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
        if self.owning and not (self._doubts or self._doubted_at):
            return None
        if self.rival:
            self._ready = False  # it moves the handshake on: we must find our place anew
            return None
        if self.status is not None and self.status.owner != self.id:
            self.may_be_forgotten, self.last_cause = True, None
        if (new := super().join()) is not None:
            # Counting from 0, a restart might repeat the beat that the PLC heard last, and go unheard.
            self._heartbeat = self._heartbeat or self.latest[self.layout.plc][-1]
            self.rewrite()
            self._heartbeat, self._beat_due = (self._heartbeat + 1) % SEQ_WRAP, True
        return new

    def rewrite(self) -> None:
        """Write every head and ack again, and the commands that wait."""
        self.outbox.repeat(everything=True)
        self.inbox.repeat()

    def is_forgotten(self, frame: Frame) -> bool:
        """Note the next report's cause. True if it shows that the PLC has lost count of our commands."""
        self.last_cause = frame.cause
        self._keeps_cause |= frame.cause != 0
        if frame.cause or not (self.may_be_forgotten and self._keeps_cause):
            return False
        return self.outbox.serial > self.outbox.unacknowledged

    def renumber(self) -> None:
        """Count our commands from 1 again, as the PLC expects after another controller."""
        self.outbox.renumber()
        self.may_be_forgotten = False

    def send(self, command: Message, seconds: float) -> None:
        if not self.outbox.put(command, self.inbox.serial, self.clock.plc_time(seconds)):
            raise LinkError(f"{self.layout.cell}: the PLC reports but takes no {type(command).__name__}")

    def beat(self) -> None:
        super().beat()
        self._heartbeat = (self._heartbeat + 1) % SEQ_WRAP
        self._beat_due = True

    def writes(self) -> list[Write]:
        """Commands come first: they are urgent, and an ack tells the PLC that its answer is there."""
        writes: list[Write] = []
        if self.owning and not self.in_doubt:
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
            replace(self.clock),
            self.inbox.serial,
            self.inbox.in_step,
            self.outbox.serial,
            {each.blocks.channel.path: each.taken for each in receivers},
            {each.blocks.channel.path: each.done for each in senders},
            {each.blocks.channel.path: list(each.pending) for each in senders if each.pending},
            self._keeps_cause,
        )

    def restore(self, position: Position) -> None:
        self.boot, self.clock = position.boot, position.clock
        self.inbox, self.outbox = Inbox(self.layout.reports), Outbox(self.layout.commands)
        self.inbox.serial, self.inbox.in_step = position.report_serial, position.in_step
        self.outbox.serial, self._keeps_cause = position.command_serial, position.keeps_cause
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
        for receiver in self.inbox.receivers.values():
            receiver.start_after(_answered_up_to(receiver, *latest[receiver.blocks.head]))
        self.inbox.in_step &= not any(receiver.taken for receiver in self.inbox.receivers.values())
        # A PLC that lost its memory may have carried out our last commands: repeat only harmless ones.
        old, self.outbox = self.outbox, Outbox(self.layout.commands)
        for message, sender in self.outbox.senders.items():
            sender.done = latest[sender.blocks.ack][0]
            for frame in old.senders[message].pending if sender.blocks.channel.repeatable else ():
                self.outbox.put(frame.message, 0, self.clock.plc_ms)

    def _resume(self, latest: dict[Block, Values]) -> None:
        """Someone else may have driven meanwhile, or our journal may have lost its end."""
        super()._resume(latest)
        assert self.status is not None
        missed = self.inbox.missed
        for receiver in self.inbox.receivers.values():
            done, seq = latest[receiver.blocks.head]
            if not (done or seq):
                continue  # more likely a PLC that has lost its memory
            done = _answered_up_to(receiver, done, seq)
            if (answered := ahead(done, receiver.taken)) > 0:
                self.inbox.missed += answered
                self.inbox.lose_step()
                receiver.start_after(done)
        senders = self.outbox.senders.values()
        taken = {each: ahead(latest[each.blocks.ack][0], each.done) for each in senders}
        if min(taken.values()) >= 0 and (
            self.inbox.missed > missed or any(taken[each] > len(each.pending) for each in senders)
        ):
            for sender in senders:  # what still waited answers a situation that is long past
                sender.pending.clear()
                sender.done, sender.latched = latest[sender.blocks.ack][0], 0
            self.forgot_commands = True
            if self.status.owner != self.id:
                self.renumber()

    def _impossible(self, receiver: Receiver, seq: int) -> bool:
        """A PLC waits for our acks, so it cannot be more than a ring ahead of us either."""
        return (seq - receiver.taken) % SEQ_WRAP > len(receiver.blocks.slots)

    def _route(self, block: Block, values: Values) -> None:
        if (receiver := self.inbox.by_block.get(block)) is not None:
            self._see_report(receiver, block, values)
        elif (sender := self.outbox.by_ack.get(block)) is not None:
            taken = ahead(values[0], sender.done)
            if not self._doubt(block, taken < 0, sender.done, values[0]):
                self.may_be_forgotten &= not (taken and self.owning)
                self.forgot_commands |= not self.outbox.acknowledge(sender, values[0])
        elif block is self.layout.plc:
            self._repeat_if_stuck()

    def _repeat_if_stuck(self) -> None:
        """Repeat only on a sign of life from the PLC, and only what has waited since the last one."""
        pending = [sender.pending[0].serial for sender in self.outbox.senders.values() if sender.pending]
        oldest = min(pending, default=0)
        if oldest and oldest == self._waiting_serial:
            self.outbox.repeat()
        self._waiting_serial = oldest


def _answered_up_to(receiver: Receiver, done: int, seq: int) -> int:
    """A PLC need not keep ``done``. What has left its ring was acknowledged all the same."""
    ring = len(receiver.blocks.slots)
    if 0 <= ahead(seq, done) <= ring:
        return done
    return (seq - (1 if done else ring)) % SEQ_WRAP


class ObserverEnd(ReadingEnd):
    """Reads both directions. It has no ``writes``."""

    def __init__(self, layout: Layout, reads_commands: bool = True, patience_beats: int = 6) -> None:
        super().__init__(layout, patience_beats)
        self.watched += [each.head for each in layout.commands if reads_commands]
        self.commands = Inbox(layout.commands)

    def unread(self) -> list[Block]:
        return super().unread() + (self.commands.unread() if self._ready else [])

    def _start(self, latest: dict[Block, Values]) -> None:
        super()._start(latest)
        self.commands = inbox_from(self.layout, Side.CONTROLLER, latest)

    def _route(self, block: Block, values: Values) -> None:
        if (receiver := self.commands.by_block.get(block)) is not None:
            self.commands.see(receiver, block, values)
        else:
            super()._route(block, values)
