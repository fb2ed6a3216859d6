"""Joins one cell's control to its end of the handshake. Sans-IO: live runs and soaks share it."""

from collections.abc import Callable
from typing import Any

from twin.core.clock import TIME_WRAP
from twin.core.control import Gap
from twin.core.ends import ControllerEnd, Position
from twin.core.handshake import Frame, ahead
from twin.core.signals import Action, Message, Overflow, Request
from twin.core.tags import Block, Unreadable
from twin.core.words import counted
from twin.links.totes import Totes
from twin.links.tracking import ZERO
from twin.runtime.controller import operating
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.controller import Controller
from twin.runtime.controller.evidence import is_sound, mended, mind_the_clock
from twin.runtime.controller.progress import Progress
from twin.runtime.journal.entries import Met

_GREETING_MS = 60_000
_HOPELESS_AFTER = 3  # messages in a row on one channel


class CellDriver:
    """The caller feeds ``end``, calls ``pump``, flushes the journal, and then sends ``end.writes()``."""

    def __init__(self, controller: Controller, cell: Cell, controller_id: int) -> None:
        self.cell = cell
        plant = controller.run.plant
        link = plant.links[cell.config.link]
        layout = plant.layouts[cell.name]
        self.end = ControllerEnd(layout, controller_id, link.watchdog_seconds > 0, link.silence_beats)
        self.on_command: Callable[[], object] = lambda: None
        self._controller = controller
        self._progress = Progress(cell, self.end)
        self._met = False  # whether we have ever driven this cell
        self._stranger = False  # whether the PLC is in a life that the journal does not know yet
        self._former: Position | None = None  # where we stood in the life before; a restart starts from it
        self._restored = self._pace_recorded = False
        self._statuses = self._settled_at_status = 0
        self._lost: dict[type, int] = {}  # by channel: messages in a row that were set aside
        self._done_at_loss: dict[type, int] = {}
        self._unsettled: int | None = None  # reports that were set aside since the PLC last announced itself
        self._announce_at = 0
        self._totes: Totes | None = None
        self._plc_counts = False  # whether it has given a tote a tracking number
        cell.send = self._send
        controller.positions[cell.name] = lambda: self._former if self._stranger else self.end.position()

    def disconnect(self) -> None:
        self.end.disconnect()
        self._progress.disconnect()
        self.cell.online = False

    def restore(self, met: Met) -> None:
        self.end.restore(met.position)
        self._met = self._restored = True

    def pump(self) -> None:
        """Act on every report that has come."""
        cell, end = self.cell, self.end
        if not self._stranger and (end.in_doubt or not end.ready):
            self._former = end.position()
        self._stranger |= bool(end.join())
        was_online, cell.online = cell.online, end.owning
        if end.in_doubt and end.ready:
            cell.online = was_online and cell.online
            return
        if cell.online:
            self._take_reports(was_online)
        if end.statuses != self._statuses and end.status is not None:
            self._statuses = end.statuses
            if self._progress.look():
                self._record_position()
                self._take_reports(was_online=True)

    def refused(self, slot: Block, cause: str, shorten: Callable[[Block, Message], tuple[Any, ...]]) -> bool:
        """The site cannot hold the command in this slot: shorten its text, or else take it back.

        False if the block is no slot, or holds no command that waits.
        """
        outbox = self.end.outbox
        sender = next((each for each in outbox.senders.values() if slot in each.blocks.slots), None)
        if sender is None:
            return False
        ring = sender.blocks.slots
        if (place := (ring.index(slot) - sender.done - 1) % len(ring)) >= len(sender.pending):
            return False
        frame = sender.pending[place]
        command, shorter = frame.message, type(frame.message)(*shorten(slot, frame.message))
        if shorter != command:
            sender.pending[place] = frame._replace(message=shorter)
            self.cell.set_aside(Unreadable(slot.name, repr(command), f"{cause}; the text was shortened"))
        else:
            outbox.withdraw(sender, place)
            fault = Unreadable(slot.name, repr(command), f"{cause}; the command was not sent")
            self.cell.set_aside(fault)
            self._note_loss(command, fault, 0)
            self._done_at_loss[type(command)] = sender.done
        self._record_position()
        return True

    def _take_reports(self, was_online: bool) -> None:
        controller, cell, end = self._controller, self.cell, self.end
        assert end.status is not None
        cell.late_at_plc = end.status.late
        if self._stranger:
            self._meet()
        if end.statuses != self._statuses or not was_online:
            self._mind_the_clock()
        if not was_online:
            self._mind_the_gap()
            controller.settle(cell)
        settled = False
        while (frame := end.inbox.peek()) is not None:
            self._mind_the_gap()
            controller.advance(cell, end.clock.seconds(frame.time, end.wall()))
            self._take(frame)
            controller.settle(cell)
            settled = self._settled_at_status == end.statuses  # an old status adds nothing to a report
        self._mind_the_gap()
        if not settled and (seconds := end.settled_seconds()) is not None:
            self._settled_at_status = end.statuses
            controller.advance(cell, seconds)
        if self._lost or self._unsettled is not None:
            self._mind_losses()
        if controller.desk.flowing and not settled:
            controller.settle(cell)  # another cell may have made room

    def _take(self, frame: Frame) -> None:
        cell, end, report = self.cell, self.end, frame.message
        if end.is_forgotten(frame):
            end.renumber()
            self._record_position()
        elif frame.cause > end.outbox.serial and self._progress.count_on_from(frame.cause):
            self._record_position()
        end.inbox.record(type(report), frame.serial)
        if not is_sound(report):
            if (usable := mended(cell, report)) is None:
                self._record_position()  # it is acknowledged, though no entry holds it as a report
                self._note_loss(report, next(each for each in report if isinstance(each, Unreadable)), 1)
                return
            report = usable
        if self._lost:
            self._lost.pop(type(report), None)
            self._mind_losses()
        if not self._plc_counts:
            report = self._numbered(report)
        cell.observe(report, frame.serial)
        if type(report) is Overflow:
            cell.alarm("gap", f"the PLC dropped {counted(report.dropped, 'report')}")
            self._resynchronise(report.dropped)

    def _numbered(self, report: Message) -> Message:
        """For a PLC that keeps the handshake, and leaves every tracking number at 0."""
        channel = self.end.layout.signals.by_type[type(report)]
        if not channel.tracking:
            return report
        fields = dict(zip(channel.fields, report, strict=True))
        if self._totes is None and (not channel.numbers_totes or fields[channel.tracking[0]] != ZERO):
            self._plc_counts = fields[channel.tracking[0]] != ZERO  # a counter may pass that number too
            return report
        self._totes = self._totes or Totes()
        self._totes.number(channel, fields, lacking=False)
        return channel.message(**fields)

    def _note_loss(self, message: Message, fault: Unreadable, reports: int) -> None:
        count = self._lost[type(message)] = self._lost.get(type(message), 0) + 1
        self._unsettled = (self._unsettled or 0) + reports
        if count >= _HOPELESS_AFTER:
            self.cell.alarm("stuck-value", f"every message on this channel is set aside: {fault.text}")

    def _mind_losses(self) -> None:
        """The cell may wait for what was lost. The answer to our asking may be lost too, so ask seldom."""
        if self._unsettled is not None and self.end.beats >= self._announce_at:
            missed, self._unsettled = self._unsettled, None
            self._announce_at = self.end.beats + self.end.patience_beats
            self._resynchronise(missed)
        for message, done in list(self._done_at_loss.items()):
            if (
                self.end.outbox.senders[message].done != done
            ):  # the PLC has since taken a command of this kind
                del self._done_at_loss[message], self._lost[message]
        if max(self._lost.values(), default=0) < _HOPELESS_AFTER:
            self.cell.clear("stuck-value")

    def _send(self, command: Message) -> None:
        if self._totes is not None and (channel := self.end.layout.signals.by_type[type(command)]).tracking:
            command = self._totes.for_the_site(channel, command)
        self.end.send(command, self.cell.record.now)
        self.on_command()

    def _mind_the_clock(self) -> None:
        end, now = self.end, self.cell.record.now
        assert end.status is not None
        if self._restored and end.clock.seconds(end.status.time) < now - 4 * end.clock.lag_seconds:
            end.clock_step = end.clock.plc_time(now), end.status.time  # it went back while we were away
        paced = bool(end.clock.pace) and not self._pace_recorded  # a restart judges the clock by its pace
        if mind_the_clock(self.cell, end) or paced:
            self._record_position()
        self._restored, self._pace_recorded = False, bool(end.clock.pace)

    def _meet(self) -> None:
        cell, end = self.cell, self.end
        restarted, self._met, self._stranger, self._plc_counts = self._met, True, False, False
        first = end.inbox.peek()
        greeted = first is not None and first.serial == 1  # whatever its numbers, nobody drove it before us
        if restarted:
            end.clock.catch_up(cell.record.now)
        else:
            self._start_clock()
        self._record_position()
        if restarted:
            text = "the PLC lost its memory; it may not have carried out the last commands"
            if end.went_back:
                text += f". {end.went_back} while {cell.name}.plc.boot stayed; change boot at each cold start"
            cell.alarm("plc-restart", text)
        elif not greeted and any(
            each.done for kind, each in end.outbox.senders.items() if kind is not Request
        ):
            operating.inherit(self._controller, cell, end.id)
        if restarted or not end.inbox.in_step:
            self._resynchronise(0)

    def _start_clock(self) -> None:
        """A PLC greets its first controller with its first report. A shadow counts from that too."""
        end = self.end
        assert end.status is not None
        start, first = end.status.time, end.inbox.peek()
        if (
            first is not None
            and first.serial == 1
            and abs(ahead(start, first.time, TIME_WRAP)) < _GREETING_MS
        ):
            start = first.time
        end.clock.begin_at(start)
        if now := self.cell.record.now:  # the cell joins a plant that has been running
            end.clock.catch_up(now + end.clock.plant_ms / 1000)

    def _mind_the_gap(self) -> None:
        end = self.end
        if end.inbox.missed or end.forgot_commands:
            missed, end.inbox.missed, end.forgot_commands = end.inbox.missed, 0, False
            self._record_position()
            self.cell.alarm("gap", "the PLC is ahead of the journal: some reports or commands are unknown")
            self._resynchronise(missed)

    def _resynchronise(self, missed: int) -> None:
        self.cell.observe(Gap(missed))
        self._controller.operate(self.cell, Action.ANNOUNCE, "reports may have been missed")
        self._controller.settle(self.cell)

    def _record_position(self) -> None:
        if self.cell.journal is not None and (position := self.end.position()) is not None:
            self.cell.journal.input(self.cell.name, self.cell.record.now, Met(position))
