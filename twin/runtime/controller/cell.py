"""One cell at run time: its control code, and what is kept about any cell whatever its kind."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from twin.cells.kind import AnyKind
from twin.cells.setup import CellConfig
from twin.core.alarms import AlarmKind, alarm_family, alarm_kind
from twin.core.control import (
    Alarm,
    Arrived,
    Cancel,
    Cleared,
    Control,
    ControlState,
    Decision,
    Gap,
    Held,
    Input,
    Notice,
    Plan,
    Planned,
    Submit,
    Timing,
    is_report,
)
from twin.core.durations import INSTANT
from twin.core.operable import Recall, Service
from twin.core.orders import Order
from twin.core.signals import Cause, MachineState, Message, PackML, Request
from twin.core.tags import Unreadable
from twin.runtime.controller.activity import Activity, Reading, Situation
from twin.runtime.controller.amending import AmendingDesk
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
    set_aside: int = 0
    machine: int = PackML.IDLE
    resumed_at: float = 0.0
    alarms: dict[str, tuple[float, str]] = field(default_factory=dict)
    alarms_raised: dict[str, int] = field(default_factory=dict)
    awaited_plans: list[int] = field(default_factory=list)
    activity: Activity = field(default_factory=Activity)


class Cell:
    """Every input and command passes through here, and so through the journal."""

    def __init__(
        self,
        name: str,
        kind: AnyKind,
        config: CellConfig,
        state: ControlState,
        record: CellRecord,
        desk: AmendingDesk,
    ) -> None:
        self.name, self.kind, self.config, self.record = name, kind, config, record
        self.control = self._control_for(state)
        self.journal: Journal | None = None
        self.send: Callable[[Message], object] = lambda command: None
        self.on_timing: Callable[[Timing], object] | None = None
        self.on_decision: Callable[[Decision], object] | None = None
        self.on_alarm: Callable[[Alarm | Cleared], object] | None = None
        self.objection: Callable[[Order], str] | None = None
        """Why the equipment could not be told of an order; empty if it can."""
        self.online = False
        self.late_at_plc = 0
        self.plans: list[Plan] = []
        self.drift: dict[str, Drift] = {}
        self.recent: deque[tuple[float, Decision]] = deque(maxlen=_RECENT_DECISIONS)
        self._desk = desk
        self._halted, self._halts_by = False, dict[str, tuple[float, str]]()

    def observe(self, event: Input, serial: int | None = None) -> None:
        """``serial`` is that of a report which came through the handshake."""
        now = self.record.now
        if self.objection is not None and type(event) is Submit:
            reasons = ((order.id, self.objection(order)) for order in event.orders)
            event = Submit(event.orders, tuple(each for each in reasons if each[1]))
        if self.journal is not None:
            self.journal.input(self.name, now, event, serial)
            self.journal.mention(self._desk.concerned(self.control, event))
        if now >= self.record.activity.mark_at:
            self._mind_the_output()
        elif self.control.fitful:
            self._account()
        if type(event) is MachineState:
            self._machine_changed(event)
        elif not is_report(event):
            self._note(event)
            if type(event) is Submit and event.unfit:
                event = self._hold_unfit(event)
        self.control.observe(event, now)
        if self.control.notices:
            self._hear()

    def commit(self, decision: Decision) -> None:
        record, command = self.record, decision.command
        if self.journal is not None:
            self.journal.command(self.name, record.now, decision)
            self.journal.mention(self._desk.concerned(self.control, command))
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
        """One that stands is raised anew if its meaning changes, as from a hold to an emergency stop."""
        record, standing = self.record, self.record.alarms.get(code)
        if standing is None:
            family = alarm_family(code)
            record.alarms_raised[family] = record.alarms_raised.get(family, 0) + 1
        elif self.alarm_kind(code, standing[1]) is self.alarm_kind(code, text):
            record.alarms[code] = (standing[0], text)
            return
        self._account()
        record.alarms[code] = (record.now, text)
        self._tell(Alarm(code, text))

    def clear(self, code: str) -> None:
        if code in self.record.alarms:
            self._account()
            del self.record.alarms[code]
            self._tell(Cleared(code))

    def alarm_kind(self, code: str, text: str) -> AlarmKind:
        return alarm_kind(self.kind.alarms, code, text)

    def set_aside(self, fault: Unreadable) -> None:
        """A value or a message could not be taken."""
        self.record.set_aside += 1
        if self.journal is not None:
            self.journal.notice(self.name, self.record.now, fault)
        self.alarm("set-aside", fault.text)

    @property
    def stuck(self) -> str | None:
        """Why the cell cannot work although its PLC may seem alive. Such alarms' codes start with stuck."""
        return next(
            (text for code, (_, text) in self.record.alarms.items() if code.startswith("stuck")), None
        )

    def recall(self, notice: object) -> None:
        """Take a notice from the journal: not all of them come from the control code."""
        if isinstance(notice, Alarm | Cleared):
            self._handle(notice)
        self.record.set_aside += isinstance(notice, Unreadable)

    def activity(self, now: float | None = None) -> Reading:
        """``now`` may lie beyond the cell's last input."""
        return self.record.activity.read(max(self.record.now, now or 0.0), self._situation())

    def kpis(self, now: float | None = None) -> dict[str, Any]:
        """Rates run to now. Once the plant has no open order, they run to the end of the cell's work."""
        until = max(self.record.now, now or 0.0)
        if not (self._desk.state.tickets or self.control.at_work(False)):
            until = max(self.control.output.last_at, self.record.activity.lost_until)
        kpis = self.control.kpis(until)
        late = int(kpis.pop("late_decisions", 0)) + self.late_at_plc
        return {"decisions": self.record.decisions, "late_decisions": late, **kpis}

    def _control_for(self, state: ControlState) -> Control[Any, Any]:
        follower = self.kind.shadowing(self.config).follower if state.unseen else None
        return (follower or self.kind.control)(self.config, state)

    def _note(self, event: Input) -> None:
        record = self.record
        if isinstance(event, Submit | Arrived):
            self._account()
            self._desk.given(self.name, event, record.now)
            record.activity.held_back = self._desk.held_back(self.name)
        elif isinstance(event, Planned) and event.job in record.awaited_plans:
            record.awaited_plans.remove(event.job)
        elif isinstance(event, Gap):
            record.missed_reports += event.missed
            if event.unseen is not None:
                self.control.state.unseen = list(event.unseen)
                self.control = self._control_for(self.control.state)
        elif isinstance(event, Recall):
            self._account()
            self._desk.take_back(self.name, event, record.now)
            for order in event.orders:
                self.control.observe(Cancel(order), record.now)
        elif isinstance(event, Service):
            out = self.control.state.out_of_service
            out[:] = [device for device in out if device != event.device] + [event.device] * (
                not event.usable
            )
            if event.usable:
                self._desk.unblock(self.name, record.now)

    def _tell(self, notice: Alarm | Cleared) -> None:
        if self.journal is not None:
            self.journal.notice(self.name, self.record.now, notice)
        if self.on_alarm is not None:
            self.on_alarm(notice)

    def _standing(self) -> list[AlarmKind]:
        return [self.alarm_kind(code, text) for code, (_, text) in self.record.alarms.items()]

    def _situation(self) -> Situation:
        control = self.control
        if self._halts_by != (alarms := self.record.alarms):  # some alarms stand for days
            self._halts_by, self._halted = dict(alarms), any(kind.halts for kind in self._standing())
        has_orders = self._desk.state.stations[self.name].working_on > 0
        return Situation(
            control.at_work(has_orders), self._halted, control.output.done, control.patience_seconds
        )

    def _account(self) -> None:
        """Call before anything that may change the cell's situation."""
        if self.record.activity.until != self.record.now:
            self.record.activity.account(self.record.now, self._situation())

    def _mind_the_output(self) -> None:
        """No stop is silent. Where another alarm tells the cause, a second one would only distract."""
        self._account()
        if self.record.activity.fruitless_seconds < (patience := self.control.patience_seconds):
            self.clear("no-output")
        elif all(kind.priority == "low" and not kind.halts for kind in self._standing()):
            self.alarm("no-output", f"work waits, and none was done for {patience / 60:.0f} minutes")

    def _hold_unfit(self, event: Submit) -> Submit:
        unfit = dict(event.unfit)
        for order, reason in unfit.items():
            self._handle(Held(order, reason))
        return Submit(tuple(order for order in event.orders if order.id not in unfit))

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
                self._account()
                self._desk.hear(self.name, notice, self.record.now)
                self.record.activity.held_back = self._desk.held_back(self.name)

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
            text = f"{move.device} takes {drift.ratio:.1%} of its modelled time; see twin calibrate"
            self.alarm(f"drift-{move.device}", text)
        else:
            self.clear(f"drift-{move.device}")
