"""One cell at run time: its control code, and what is kept about any cell whatever its kind."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from twin.cells.kind import AnyKind
from twin.cells.setup import CellConfig
from twin.core.alarms import alarm_family
from twin.core.control import (
    Alarm,
    Arrived,
    Cleared,
    ControlState,
    Decision,
    Gap,
    Input,
    Notice,
    Plan,
    Planned,
    Submit,
    Timing,
    is_report,
)
from twin.core.durations import INSTANT
from twin.core.signals import Cause, MachineState, Message, PackML, Request
from twin.runtime.controller.desk import Desk
from twin.runtime.controller.drift import Drift

if TYPE_CHECKING:
    from twin.runtime.journal.file import Journal

_RECENT_DECISIONS = 50
_STOPS: dict[int, str] = {
    Cause.OPERATOR: "an operator has stopped the cell",
    Cause.CONTROLLER_LOST: "the PLC has lost the controller's heartbeat",
    Cause.EMERGENCY_STOP: "emergency stop",
    Cause.JAM: "jam",
}


@dataclass(slots=True)
class CellRecord:
    """Goes into snapshots, beside the control's own state."""

    now: float = 0.0
    decisions: int = 0
    missed_reports: int = 0
    machine: int = PackML.IDLE
    resumed_at: float = 0.0
    alarms: dict[str, tuple[float, str]] = field(default_factory=dict)
    alarms_raised: dict[str, int] = field(default_factory=dict)
    awaited_plans: list[int] = field(default_factory=list)


class Cell:
    """Every input and command passes through here, and so through the journal."""

    def __init__(
        self,
        name: str,
        kind: AnyKind,
        config: CellConfig,
        state: ControlState,
        record: CellRecord,
        desk: Desk,
    ) -> None:
        self.name, self.kind, self.config, self.record = name, kind, config, record
        self.control = kind.control(config, state)
        self.journal: Journal | None = None
        self.send: Callable[[Message], object] = lambda command: None
        self.on_timing: Callable[[Timing], object] | None = None
        self.on_decision: Callable[[Decision], object] | None = None
        self.online = False
        self.late_at_plc = 0
        self.plans: list[Plan] = []
        self.drift: dict[str, Drift] = {}
        self.recent: deque[tuple[float, Decision]] = deque(maxlen=_RECENT_DECISIONS)
        self._desk = desk

    def observe(self, event: Input, serial: int | None = None) -> None:
        """``serial`` is that of a report which came through the handshake."""
        now = self.record.now
        if self.journal is not None:
            self.journal.input(self.name, now, event, serial)
        if type(event) is MachineState:
            self._machine_changed(event)
        elif not is_report(event):
            self._note(event)
        self.control.observe(event, now)
        if self.control.notices:
            self._hear()

    def commit(self, decision: Decision) -> None:
        record, command = self.record, decision.command
        if self.journal is not None:
            self.journal.command(self.name, record.now, decision)
        if self.on_decision is not None:
            self.on_decision(decision)
        if type(command) is not Request:
            record.decisions += 1
            self.control.commit(command, record.now)
        self.recent.append((record.now, decision))
        if self.control.notices:
            self._hear()
        self.send(command)

    def alarm(self, code: str, text: str) -> None:
        record = self.record
        if code not in record.alarms:
            family = alarm_family(code)
            record.alarms_raised[family] = record.alarms_raised.get(family, 0) + 1
            if self.journal is not None:
                self.journal.notice(self.name, record.now, Alarm(code, text))
        record.alarms[code] = (record.alarms.get(code, (record.now,))[0], text)

    def clear(self, code: str) -> None:
        if self.record.alarms.pop(code, None) and self.journal is not None:
            self.journal.notice(self.name, self.record.now, Cleared(code))

    def recall(self, notice: object) -> None:
        """Take a notice from the journal: not all of them come from the control code."""
        if isinstance(notice, Alarm | Cleared):
            self._handle(notice)

    def kpis(self) -> dict[str, Any]:
        kpis = self.control.kpis(self.record.now)
        late = int(kpis.pop("late_decisions", 0)) + self.late_at_plc
        return {"decisions": self.record.decisions, "late_decisions": late, **kpis}

    def _note(self, event: Input) -> None:
        record = self.record
        if isinstance(event, Submit | Arrived):
            self._desk.given(self.name, event, record.now)
        elif isinstance(event, Planned) and event.job in record.awaited_plans:
            record.awaited_plans.remove(event.job)
        elif isinstance(event, Gap):
            record.missed_reports += event.missed

    def _machine_changed(self, machine: MachineState) -> None:
        record, state = self.record, self.control.state
        record.machine = int(machine.state)
        if machine.state != PackML.EXECUTE:
            if state.stopped_at is None:
                state.stopped_at = record.now
            self.alarm("stopped", _STOPS.get(machine.why, "the cell has stopped"))
        elif state.stopped_at is not None:
            state.stopped_seconds += record.now - state.stopped_at
            state.stopped_at, record.resumed_at = None, record.now
            self.clear("stopped")

    def _hear(self) -> None:
        notices, self.control.notices = self.control.notices, []
        for notice in notices:
            self._handle(notice)

    def _handle(self, notice: Notice) -> None:
        match notice:
            case Timing():
                self._timed(notice)
            case Alarm(code, text):
                self.alarm(code, text)
            case Cleared(code):
                self.clear(code)
            case Plan():
                self.record.awaited_plans.append(notice.job)
                self.plans.append(notice)
            case _:
                self._desk.hear(self.name, notice, self.record.now)

    def _timed(self, move: Timing) -> None:
        began = self.record.now - move.observed_seconds
        if self.control.state.stopped_at is not None or began < self.record.resumed_at - INSTANT:
            return  # a stop fell into this move
        if self.on_timing is not None:
            self.on_timing(move)
        if (drift := self.drift.get(move.device)) is None:
            # A snapshot keeps the alarm, though not the moves behind it.
            drift = self.drift[move.device] = Drift(f"drift-{move.device}" in self.record.alarms)
        if not drift.add(move):
            return
        if drift.flagged:
            text = (
                f"{move.device} differs from its twin by {drift.ratio - 1:+.1%} in time; see twin calibrate"
            )
            self.alarm(f"drift-{move.device}", text)
        else:
            self.clear(f"drift-{move.device}")
