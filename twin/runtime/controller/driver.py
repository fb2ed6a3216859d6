"""Joins one cell's control to its end of the handshake. Sans-IO: live runs and soaks share it."""

from collections.abc import Callable

from twin.core.control import Gap
from twin.core.ends import ControllerEnd, PlantClock
from twin.core.signals import Action, Message, Overflow
from twin.core.words import counted
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.controller import Controller
from twin.runtime.journal.entries import Met

_GREETING_SECONDS = 60.0


class CellDriver:
    """The caller feeds ``end``, calls ``pump``, flushes the journal, and then sends ``end.writes()``."""

    def __init__(self, controller: Controller, cell: Cell, controller_id: int) -> None:
        self.cell = cell
        plant = controller.run.plant
        watchdog = plant.links[cell.config.link].watchdog_seconds > 0
        self.end = ControllerEnd(plant.layouts[cell.name], controller_id, watchdog)
        self.on_command: Callable[[], object] = lambda: None
        self._controller = controller
        self._met = False  # whether we have ever driven this cell
        self._stranger = False  # whether the PLC is in a life that the journal does not know yet
        cell.send = self._send
        controller.positions[cell.name] = lambda: None if self._stranger else self.end.position()

    def disconnect(self) -> None:
        self.end.disconnect()
        self.cell.online = False

    def restore(self, met: Met) -> None:
        self.end.restore(met.position)
        self._met = True

    def pump(self) -> None:
        """Act on every report that has come."""
        controller, cell, end = self._controller, self.cell, self.end
        self._stranger |= bool(end.join())
        was_online, cell.online = cell.online, end.owning
        if not cell.online or end.status is None:
            return
        cell.late_at_plc = end.status.late
        if self._stranger:
            self._meet()
        if not was_online:
            controller.settle(cell)
        inbox = end.inbox
        while (frame := inbox.peek()) is not None:
            self._mind_the_gap()
            now = end.clock.seconds(frame.time)
            controller.advance(cell, now)
            inbox.record(type(frame.message), frame.serial)
            cell.observe(frame.message, frame.serial)
            if type(frame.message) is Overflow:
                cell.alarm("gap", f"the PLC dropped {counted(frame.message.dropped, 'report')}")
                self._resynchronise(frame.message.dropped)
            controller.settle(cell)
        self._mind_the_gap()
        if (settled := end.settled_seconds()) is not None:
            controller.advance(cell, settled)
        if controller.desk.flowing:
            controller.settle(cell)  # another cell may have made room

    def _send(self, command: Message) -> None:
        self.end.send(command, self.cell.record.now)
        self.on_command()

    def _meet(self) -> None:
        restarted, self._met, self._stranger = self._met, True, False
        if not restarted:
            self._start_clock()
        self._record_position()
        if restarted:
            self.cell.alarm("plc-restart", "the PLC lost its memory; its last commands are in doubt")
        if restarted or not self.end.inbox.in_step:
            self._resynchronise(0)

    def _start_clock(self) -> None:
        """A PLC greets its first controller with its first report. A shadow counts from that too."""
        end = self.end
        assert end.status is not None
        now, first = end.clock.seconds(end.status.time), end.inbox.peek()
        fresh = (
            first is not None
            and first.serial == 1
            and now - end.clock.seconds(first.time) < _GREETING_SECONDS
        )
        end.clock = PlantClock(first.time if first is not None and fresh else end.status.time)

    def _mind_the_gap(self) -> None:
        end = self.end
        if end.inbox.missed or end.forgot_commands:
            missed, end.inbox.missed, end.forgot_commands = end.inbox.missed, 0, False
            self._record_position()
            self.cell.alarm("gap", "the PLC is ahead of the journal: some reports or commands are unknown")
            self._resynchronise(missed)

    def _resynchronise(self, missed: int) -> None:
        self.cell.observe(Gap(missed))
        self._controller.operate(self.cell, Action.ANNOUNCE, "we may have missed something")
        self._controller.settle(self.cell)

    def _record_position(self) -> None:
        if self.cell.journal is not None and (position := self.end.position()) is not None:
            self.cell.journal.input(self.cell.name, self.cell.record.now, Met(position))
