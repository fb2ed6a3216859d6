"""The conveyor's controller: it calls the totes of its orders, and answers each scan with the next place."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict
from itertools import takewhile
from typing import Any

from twin.cells.conveyor.audit import Audit
from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.rules import SERIAL
from twin.cells.conveyor.service import Serviced
from twin.cells.conveyor.signals import (
    BeltState,
    Condition,
    Confirm,
    Induct,
    Limit,
    Outcome,
    Route,
    Scan,
    Switch,
)
from twin.cells.conveyor.state import ConveyorState
from twin.cells.conveyor.tracking import AUDIT_SECONDS
from twin.cells.loads import LEAVES
from twin.core.control import Alarm, Cancel, Decision, Gap, Input, Output, Submit, Tick
from twin.core.durations import per_hour
from twin.core.operable import Service
from twin.core.signals import Message

_ENOUGH_WAITING = 25
_SETTLING_SECONDS = 1800.0  # until a watcher's bookings no longer show where it joined
_MOST_PASSED_OVER = 100_000


class ConveyorControl(Serviced):
    def __init__(self, config: ConveyorConfig, state: ConveyorState) -> None:
        super().__init__(config, state)
        self._audit = Audit(config, sum(self._windows.values()))
        self._bound = config.bound.totes_per_hour
        self._handlers: dict[type, Callable[[Any, float], None]] = {
            Scan: self._scanned,
            Confirm: self._confirmed,
            BeltState: self._belt_changed,
            Submit: self._submitted,
            Cancel: self._cancelled,
            Tick: self._look,
            Gap: self._gap,
            Service: self._service,
            Route: self._route,
            Induct: self._induct,
            Limit: self._limit,
            Switch: self._switch,
        }

    def observe(self, event: Input, now: float) -> None:
        if (handle := self._handlers.get(type(event))) is not None:
            handle(event, now)

    def commit(self, command: Message, now: float) -> None:
        self._handlers[type(command)](command, now)

    def propose(self, now: float) -> Iterator[Decision]:
        state = self.state
        for ask in state.asks:
            yield self._answer(ask, now)
        if self._settings_due:
            settings = list(self._settings())
            self._settings_due = bool(settings)
            yield from settings
        for label, source in self._next_calls():
            tote = state.totes[label]
            goal = self.goal_of(label, tote) if LEAVES in tote.attributes else None
            reason = "it has to be put on again" if tote.repicks else "the source has room"
            yield Decision(Induct(label, source, goal.exits[0] if goal else 0), reason)

    def _settings(self) -> Iterator[Decision]:
        state, network = self.state, self.config.network
        for loop, limit in network.limits.items():
            if state.limits.get(loop, 0) != (wanted := limit * self.config.admits):
                reason = "so that the loop cannot fill up and lock" if wanted else "admission control is off"
                yield Decision(Limit(loop, wanted), reason)
        for name in dict.fromkeys([*state.out_of_service, *state.switched_off]):
            off = name in state.out_of_service
            if name in network.belt_named and not (off and state.switched_off.get(name)):
                yield Decision(Switch(network.belt_named[name].number, not off), "an operator asked for it")

    @property
    def hungry(self) -> bool:
        state = self.state
        return len(state.totes) - len(self._under_way) < _ENOUGH_WAITING and not state.namesakes

    @property
    def wake_at(self) -> float:
        return math.inf if self.state.audit_at is None else self.state.audit_at

    @property
    def busy(self) -> bool:
        return bool(self._under_way)

    @property
    def patience_seconds(self) -> float:
        return max(super().patience_seconds, self._audit.between_reports_seconds)

    def at_work(self, has_orders: bool) -> bool:
        if self.config.wait_for_totes:
            return any(self._heading.values())
        return has_orders or bool(self._under_way)

    @property
    def output(self) -> Output:
        return Output(self.state.counts.totes_delivered, "totes", self.state.last_delivery_at)

    def kpis(self, now: float) -> dict[str, float]:
        state, exits = self.state, self.config.network.exits
        delivered = state.counts.totes_delivered
        seconds = now - (state.began_at or 0.0) - state.lead_seconds
        return {
            "totes_per_hour": per_hour(delivered, seconds),
            "bound_totes_per_hour": self._bound,
            **asdict(state.counts),
            "transit_seconds": state.transit_seconds / delivered if delivered else 0.0,
            **{f"exits.{point.name}": state.exits.get(point.name, 0) for point in exits},
        }

    def words(self, command: Message) -> str:
        points, belts = self.config.code_names["point"], self.config.code_names["belt"]
        match command:
            case Route(label=label, to=to, via=via) if to in points:
                tote = f"tote {label}" if label else "an unread tote"
                return f"{tote} to {points[to]}" + (f" by belt {belts[via]}" if via in belts else "")
            case Induct(label=label, point=point) if point in points:
                return f"put tote {label} on at {points[point]}"
            case Limit(loop=loop, totes=totes) if loop in belts and totes:
                return f"let at most {totes} totes into the loop of belt {belts[loop]}"
            case Switch(belt=belt, on=on) if belt in belts:
                return f"put belt {belts[belt]} {'back into' if on else 'out of'} service"
        return str(command)

    # Commands

    def _route(self, command: Route, now: float) -> None:
        why = ""
        if command.to in (0, self.config.reject_exit.number) and command.point in self.config.network.points:
            why = self._why_rejected(command.label, command.point)
            goal = None if why else self.goal_of(command.label, self._under_way[command.label])
            if goal is not None and command.to not in goal.exits:
                why = "the routing sent it there"
        self._routed(command, now, why)

    def _induct(self, command: Induct, now: float) -> None:
        if self.state.watching_since is not None:
            self._skip_to(command.label)
        self._inducted(command, now)

    def _limit(self, command: Limit, now: float) -> None:
        if command.loop in self.config.network.limits:
            self.state.limits[command.loop], self._settings_due = command.totes, True

    def _switch(self, command: Switch, now: float) -> None:
        if (belt := self.config.network.belts.get(command.belt)) is not None:
            self.state.switched_off.pop(belt.name, None)
            self.state.switched_off |= {} if command.on else {belt.name: True}
            self.state.hindered_at, self._settings_due = self.state.uptime(now), True

    # Orders and time

    def _submitted(self, event: Submit, now: float) -> None:
        for order in event.orders:
            self._take_in(order)
        if self.state.sought:
            self._skip_to(self.state.sought, with_it=True)

    def _cancelled(self, event: Cancel, now: float) -> None:
        if (job := self.state.jobs.get(event.order)) is not None and not job.begun:
            self._withdraw(event.order)

    def _look(self, _: Tick, now: float) -> None:
        state, uptime = self.state, self.state.uptime(now)
        if state.down or state.switched_off:
            state.hindered_at = uptime
        state.asks = [ask for ask in state.asks if uptime - ask.since < self._audit.quiet_seconds]
        if state.watching_since is not None and uptime - state.watching_since > _SETTLING_SECONDS:
            state.watching_since, state.sought = None, ""
        missing = list(self._audit.missing(state, self._under_way, uptime))
        if len(missing) > 1 and self._audit.is_quiet(state, uptime):
            state.stalled = True
            text = f"no tote has been reported for {uptime - state.reported_at:.0f} s"
            self.notices.append(Alarm("stall", text))
        for label, tote, what in missing:
            self._fail(label, tote, "missing", what, may_repick=not tote.doubted)
        state.clearing = state.clearing and not self._audit.is_clear(state, uptime)
        state.audit_at = now + AUDIT_SECONDS if self._under_way or state.asks or state.clearing else None

    # Gaps, and watching another controller

    def _gap(self, event: Gap, now: float) -> None:
        state, network = self.state, self.config.network
        for name in list(state.down):  # the PLC says again which belts stand
            self._set_condition(network.belt_named[name], Condition.RUNNING, now)
        for tote in self._under_way.values():
            tote.doubted = True
        self._settings_due = True
        if event.inherited and not event.watching:  # its totes are unknown to us, and must leave first
            state.clearing, state.audit_at = True, now + AUDIT_SECONDS
            state.inherited_at = state.reported_at = state.uptime(now)
        if self.config.wait_for_totes and not event.watching:  # calls may be lost, and no time-out finds that
            for label, tote in sorted(self._under_way.items(), key=lambda item: item[1].turn):
                if not tote.at:
                    self._call_again(label, tote, tote.repicks)
        if not event.watching:
            state.limits = dict.fromkeys(network.limits, -1)
            state.switched_off = dict.fromkeys(state.switched_off, False)
            return
        state.watching_since, state.asks, state.passed_over = state.uptime(now), [], 0
        state.limits = {loop: limit * self.config.admits for loop, limit in network.limits.items()}

    def _skip_to(self, label: str, with_it: bool = False) -> None:
        """The incumbent has called this tote, so it has dealt with those that wait before it.

        Our made-up orders may not have got as far yet. Then all go, and we look again in the next batch.
        """
        state = self.state
        tote = state.totes.get(label)
        if tote is not None and tote.order:
            state.sought, last_turn, priority = "", tote.turn - 1 + with_it, tote.priority
        elif SERIAL.search(label) and state.passed_over < _MOST_PASSED_OVER:
            state.sought, last_turn, priority = label, state.turns, 0
        else:
            state.sought = ""
            return
        for line in [line for (its, _), line in self._waiting.items() if its >= priority]:
            earlier = takewhile(lambda each: state.totes[each].turn <= last_turn, line)
            for order in dict.fromkeys(state.totes[each].order for each in earlier):
                if self.untouched(order):
                    state.passed_over += 1
                    self._withdraw(order)

    @property
    def synchronised(self) -> bool:
        return self.state.watching_since is None

    def sure_of(self, command: Message) -> bool:
        if not isinstance(command, Route) or not command.label:
            return self.synchronised or isinstance(command, Route)
        if (tote := self._under_way.get(command.label)) is None or self.synchronised:
            return self.synchronised
        if (goal := self.goal_of(command.label, tote)) is None or not (tote.order or self._reads_only_labels):
            return False
        followed = not tote.doubted and tote.source
        one_way = tote.at and len(self._choices(tote.at, tote, goal)) == 1
        return bool(one_way and (followed or not (goal.via or command.to == self.config.reject_exit.number)))

    @property
    def _reads_only_labels(self) -> bool:
        return bool(self.config.rules) and not self.config.matcher.attribute_names

    def implied_by(self, report: Message) -> Message | None:
        if not (isinstance(report, Scan) or (isinstance(report, Confirm) and report.outcome == Outcome.LEFT)):
            return None
        tote = self._under_way.get(report.label)
        for ask in self.state.asks:
            same = ask.label == report.label and (ask.label or (ask.tote and ask.tote == report.tote))
            if same and ask.point != report.point and (tote is None or tote.at == ask.point):
                return Route(ask.tote, ask.point, ask.label, report.point, 0)
        return None
