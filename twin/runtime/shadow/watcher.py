"""Follows one cell that someone else drives. Sans-IO.

Reports and the incumbent's commands reach us on different channels and in no reliable order, so both are
held back and merged. A command that names its cause goes right after that report. One that does not goes
after the first report that makes us propose something on the same subject, or else where it arrived.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from twin.core.control import Decision, Gap, is_report
from twin.core.ends import ObserverEnd
from twin.core.handshake import SERIAL_WRAP, Inbox, ahead
from twin.core.signals import MachineState, Message, Overflow, PackML
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.evidence import is_sound, mended, mind_the_clock
from twin.runtime.shadow.assumed import AssumedConfirmations
from twin.runtime.shadow.coverage import Coverage
from twin.runtime.shadow.decisions import Comparer
from twin.runtime.shadow.ended_labels import EndedLabels
from twin.runtime.shadow.tally import Tally

_CONFIRMATION_SECONDS = 300.0  # plant time within which a confirmation follows its command
_PENDING_LIMIT = 10_000
_HALF_A_TICK = 0.00051  # times cross the wire in whole milliseconds


@dataclass(slots=True)
class _Pending:
    """A report, a gap, or with no ``event`` only the news that time has passed."""

    number: int
    time: float
    arrived: float
    event: Message | Gap | None = None
    serial: int = 0
    explained: bool = False


@dataclass(slots=True)
class _Command:
    message: Message
    time: float
    cause: int
    arrived_after: int
    arrived: float


class CellWatcher:
    """With ``infer``, commands are not read but worked out from their confirmations."""

    def __init__(
        self,
        controller: Controller,
        cell: Cell,
        tally: Tally,
        infer: bool,
        clock: Callable[[], float],
        coverage: Coverage | None = None,
    ) -> None:
        plant, signals = controller.run.plant, cell.kind.signals
        self._unseen = coverage.unseen if coverage else ()
        self._followed = coverage is not None and coverage.followed
        own = (each.path for each in signals.commands if each.device != "cell")
        infer = infer or bool(coverage and coverage.inferred) or all(path in self._unseen for path in own)
        link = plant.links[cell.config.link]
        self.cell = cell
        self.end = ObserverEnd(plant.layouts[cell.name], not infer, link.silence_beats)
        self._controller, self._infer, self._clock = controller, infer, clock
        channels = coverage.compared if coverage and self._unseen else None
        self._comparer = Comparer(
            cell, tally, math.inf if infer else cell.config.deadline_seconds, channels=channels
        )
        self._shadowing = self._comparer.shadowing
        if self._shadowing.scan_and_answer:
            self._comparer.why_no_order = EndedLabels(controller, self._shadowing).cause
        self._assumed = AssumedConfirmations(cell, self._shadowing)
        reports = (each.path for each in signals.reports if each.path in self._shadowing.followed_without)
        self._assumes = any(path in self._unseen for path in reports)
        self._plain = any(name.partition(".")[0] == cell.name for name in link.plain)
        self._scanned_at: dict[object, float] = {}
        self._began_at = cell.record.now  # not 0 if we carry on from a journal
        # After this long without an answer the PLC, too, stops expecting one.
        self._patience = link.silence_seconds + link.heartbeat_seconds
        self._pending: deque[_Pending] = deque()
        self._commands: deque[_Command] = deque()
        self._received = self._passed = self._serial = 0
        self.plc_seconds = self._newest = self._began_at
        self._blind_until = 0.0
        self.missed_commands = 0
        self._met = False
        self._before_first_report = False
        self._had_owner = False
        self._stuck_since: dict[Inbox, float] = {}

    @property
    def watched_seconds(self) -> float:
        return self.plc_seconds - self._began_at

    def disconnect(self) -> None:
        self.end.disconnect()

    def pump(self) -> None:
        end = self.end
        if end.join():
            self._join()
        if self._before_first_report and (first := end.inbox.peek()) is not None:
            end.clock.begin_at(first.time)  # as the incumbent counts
            self._before_first_report = False
        if end.ready and end.status is not None and not end.in_doubt:
            mind_the_clock(self.cell, end)
            self.plc_seconds = end.seconds(end.status.time)
            self._had_owner |= end.status.owner != 0
            if not self._before_first_report:
                self._collect()
        while self._step():
            pass

    def _join(self) -> None:
        cell, first = self.cell, not self._met
        midway = self._met or not self.end.inbox.in_step or self._began_at > 0
        self._stuck_since.clear()
        self._met = cell.online = True
        self._before_first_report = not midway
        if first and self._began_at:
            self.end.clock.catch_up(self._began_at)
        if first and (self._followed or cell.control.state.unseen):
            # Plain equipment does not tell whether it has run before.
            unseen = self._unseen if self._followed else ()
            cell.observe(Gap(watching=midway or self._plain, unseen=unseen))
        elif midway:
            self._defer(self._newest, Gap(watching=True))
            self._blind_until = self._received
            return
        self._controller.settle(cell)

    def finish(self) -> None:
        """Take in what is pending. The answers to the last reports may not have come: judge no silence."""
        self._comparer.grace_seconds = self._patience = math.inf
        while self._pending or self._commands:
            if not self._step():
                if not self._pending:
                    return
                self._pass(self._pending.popleft())

    def _collect(self) -> None:
        end = self.end
        received = self._received
        while (frame := end.inbox.take()) is not None:
            report = frame.message if is_sound(frame.message) else mended(self.cell, frame.message)
            end.inbox.missed += report is None
            self._defer(end.seconds(frame.time), report, frame.serial)
            if type(report) is Overflow:
                self._defer(self._newest, Gap(report.dropped, watching=True))
        # With no driver to acknowledge them, reports queue up in the PLC: they are late, not lost.
        reports_stuck = not end.inbox.idle and received == self._received and not self._ownerless
        commands = len(self._commands)
        while (frame := end.commands.take()) is not None:
            time = end.seconds(frame.time) if frame.cause else 0.0
            self._commands.append(_Command(frame.message, time, frame.cause, self._received, self._clock()))
        commands_stuck = not end.commands.idle and commands == len(self._commands)
        for inbox, stuck in ((end.inbox, reports_stuck), (end.commands, commands_stuck)):
            if not stuck:
                self._stuck_since.pop(inbox, None)
            elif self._clock() - self._stuck_since.setdefault(inbox, self._clock()) > self._patience:
                inbox.give_up()
        self._note_missed()
        if (settled := end.settled_seconds()) is not None and settled > self._newest:
            self._defer(settled)

    def _note_missed(self) -> None:
        """Once we have caught up again, a gap tells the control to forget the part with holes in it."""
        reports, commands = self.end.inbox, self.end.commands
        if reports.missed or commands.missed:
            self._blind_until = math.inf  # what is still held may lack its commands too
            if reports.idle and commands.idle:
                self._defer(self._newest, Gap(reports.missed, watching=True))
                self.missed_commands += commands.missed
                self._blind_until, reports.missed, commands.missed = self._received, 0, 0

    def _defer(self, time: float, event: Message | Gap | None = None, serial: int = 0) -> None:
        self._received += 1
        self._newest = max(self._newest, time)
        self._pending.append(_Pending(self._received, time, self._clock(), event, serial))

    def _step(self) -> bool:
        if (command := self._command_due()) is not None:
            self._commands.remove(command)
            self._advance(command.time)
            # An incumbent that was away answers reports which we have long left behind.
            belated = bool(command.cause) and ahead(command.cause, self._serial, SERIAL_WRAP) < 0
            scanned_at = self._scanned_at.pop(_question(command.message), None)
            waited = None if scanned_at is None else max(0.0, command.arrived - scanned_at)
            self._follow(command.message, not belated, waited)
        elif (self._infer or (self._unseen and not self._followed)) and self._act_unseen():
            pass
        elif self._pending and self._may_pass(self._pending[0]):
            self._pass(self._pending.popleft())
        else:
            return False
        return True

    def _command_due(self) -> _Command | None:
        if not self._commands:
            return None
        first = self._commands[0]
        if first.cause:
            known = self._serial != 0 and ahead(first.cause, self._serial, SERIAL_WRAP) <= 0
            return first if known else None
        proposals = self._comparer.proposals()
        loose = (command for command in self._commands if not command.cause)
        # Of two values that change within one poll, the command may be read before the scan that it answers.
        early = (
            self._followed
            and self._clock() - first.arrived < 2 * self._patience
            and self._received > self._passed
        )
        overdue = first if first.arrived_after <= self._passed and not early else None
        return next((each for each in loose if self._comparer.subject(each.message) in proposals), overdue)

    def _act_unseen(self) -> bool:
        """Follow a command that a held confirmation reveals, or assume one of ours that nothing would."""
        cell = self.cell
        proposals = self._comparer.proposals()
        for decision in proposals.values():
            channel = cell.kind.signals.by_type[type(decision.command)]
            if not channel.inferred if self._infer else channel.path in self._unseen:
                cell.commit(Decision(decision.command, f"assumed: {decision.reason}"))
                self._controller.settle(cell)
                return True
        for item in self._pending if proposals else ():
            if (implied := self._implied_by(item)) and self._comparer.subject(implied) in proposals:
                item.explained = True
                self._follow(implied)
                return True
        return False

    def _implied_by(self, item: _Pending) -> Message | None:
        if self._infer and not item.explained and is_report(item.event):
            return self.cell.control.implied_by(item.event)
        return None

    def _may_pass(self, item: _Pending) -> bool:
        """Whether every command that belongs before this must have shown itself by now."""
        if len(self._pending) > _PENDING_LIMIT:
            return True
        if self._infer:
            return self._newest - item.time > _CONFIRMATION_SECONDS or not self._comparer.proposals()
        if self._commands and self._commands[0].cause:
            return True  # commands come in order, and this one answers a later report
        return self._clock() - item.arrived > self._patience and not self._stuck_since

    def _pass(self, item: _Pending) -> None:
        cell = self.cell
        self._passed = item.number
        if isinstance(item.event, Gap):
            while self._commands and self._commands[0].arrived_after < item.number:
                self._comparer.follow(self._commands.popleft().message, "the incumbent's", compare=False)
            self._comparer.forget()
            cell.observe(item.event)
        else:
            self._advance(item.time)
            if (implied := self._implied_by(item)) is not None:
                self._follow(implied)
            if item.event is not None:
                self._serial, self._comparer.situation = item.serial, item.event
                cell.observe(self._translated(item.event), item.serial)
                if cell.kind.signals.by_type[type(item.event)].numbers_totes:
                    self._scanned_at[_question(item.event)] = item.arrived
                    if len(self._scanned_at) > _PENDING_LIMIT:
                        del self._scanned_at[next(iter(self._scanned_at))]
        self._controller.settle(cell)

    def _follow(self, command: Message, compare: bool = True, answer_seconds: float | None = None) -> None:
        command, compare = self._translated(command), compare and self._passed >= self._blind_until
        self._comparer.follow(command, "the incumbent's", compare, answer_seconds)
        if self._assumes:
            self._assumed.expect(command)
        self._controller.settle(self.cell)

    def _translated(self, message: Message) -> Message:
        """No entry says which of our lanes a new one of the site's has become, so a snapshot must."""
        cell, shadowing = self.cell, self._shadowing
        known = len(shadowing.site_names(cell.control))
        message = shadowing.translated(cell.control, message)
        if cell.journal is not None and len(shadowing.site_names(cell.control)) != known:
            cell.journal.snapshot(cell.record.now, self._controller.snapshot())
        return message

    def _advance(self, time: float) -> None:
        self._assumed.deliver(time, self._advance_to)
        self._advance_to(time)

    def _advance_to(self, time: float) -> None:
        controller, cell = self._controller, self.cell
        judged = self._passed >= self._blind_until and not self._incumbent_gone()
        if not judged:
            self._comparer.forget()
        while True:
            due = controller.wake_at(cell)
            until = due if due <= time + _HALF_A_TICK else time
            if judged:
                self._comparer.time_passes(until)
            controller.advance(cell, until)
            if until != due:
                return

    @property
    def _ownerless(self) -> bool:
        return self._had_owner and self.end.status is not None and not self.end.status.owner

    def _incumbent_gone(self) -> bool:
        """The silence of a controller that has stopped is no decision."""
        if self._commands:
            return False
        states = (item.event.state for item in self._pending if type(item.event) is MachineState)
        return self._ownerless or self.cell.record.machine == PackML.SUSPENDED or PackML.SUSPENDED in states


def _question(message: Message) -> object:
    """The same for a scan and its answer."""
    return getattr(message, "tote", None), getattr(message, "label", None)
