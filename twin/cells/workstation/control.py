"""The workstation's controller: it opens orders, calls their pallets, and commands each pick and move."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

from twin.cells.plugins import make_policy
from twin.cells.workstation import jobs
from twin.cells.workstation.config import WorkstationConfig
from twin.cells.workstation.policies import POLICIES, NearestHead, Trip
from twin.cells.workstation.service import Serviced
from twin.cells.workstation.signals import Call, Done, Found, Job, Move, Open, Scan, Survey
from twin.cells.workstation.state import Doubt, OrderPallet, Stage, WorkstationState
from twin.core.control import (
    Arrived,
    Cancel,
    Cancelled,
    Completed,
    Decision,
    Gap,
    Held,
    Input,
    Output,
    Submit,
    Tick,
)
from twin.core.durations import per_hour
from twin.core.signals import Message
from twin.core.tags import fit
from twin.planning.picking_trips import Pick, Station


class WorkstationControl(Serviced):
    fitful = True

    def __init__(self, config: WorkstationConfig, state: WorkstationState) -> None:
        super().__init__(config, state)
        self._policy = make_policy(config.policy, POLICIES)
        self._choice: jobs.Choice | None = None  # kept from propose to commit, to plan a trip only once
        self._handlers: dict[type, Callable[[Any, float], None]] = {
            Scan: self._scanned,
            Done: self._done,
            Survey: self._survey_begins,
            Found: self._found,
            Submit: self._submitted,
            Arrived: self._arrived,
            Cancel: self._cancelled,
            Tick: self._check,
            Gap: self._gap,
            Open: self._open,
            Call: self._call,
            Job: self._job,
        }

    def observe(self, event: Input, now: float) -> None:
        if (handle := self._handlers.get(type(event))) is not None:
            handle(event, now)
        self._choice = None

    def commit(self, command: Message, now: float) -> None:
        self._handlers[type(command)](command, now)
        self._choice = None
        self._progress(now)

    def propose(self, now: float) -> Iterator[Decision]:
        state = self.state
        if state.doubt is None:
            yield from self._book.propose()
            if state.job is None and (choice := self._choose()):
                yield Decision(choice.job, choice.reason)
        elif state.doubt.ask:
            yield Decision(Job(0, Move.SURVEY, 0, 0, 0), "our record of the buffers may be wrong")

    @property
    def hungry(self) -> bool:
        return not self.state.backlog

    @property
    def wake_at(self) -> float:
        return math.inf if self.state.check_at is None else self.state.check_at

    @property
    def busy(self) -> bool:
        state = self.state
        return bool(state.job or state.products or state.carousel or state.to_clear)

    @property
    def synchronised(self) -> bool:
        state = self.state
        return state.doubt is None and state.in_step and all(order.id for order in state.orders)

    def sure_of(self, command: Message) -> bool:
        """Jobs follow from what stands in the buffers, whoever opened the orders."""
        return self.state.doubt is None if isinstance(command, Job) else self.synchronised

    def implied_by(self, report: Message) -> Message | None:
        if isinstance(report, Done) and report.job != self.state.last_job and self.state.job is None:
            return Job(report.job, report.move, report.buffer, report.place, report.order_place)
        return None

    @property
    def output(self) -> Output:
        return Output(self.state.counts.lines_picked, "lines", self.state.last_order_at)

    def at_work(self, has_orders: bool) -> bool:
        """Open orders are not enough: a robot that has no pallet to pick from or to wait for is starved."""
        state = self.state
        if state.job or not has_orders:
            return state.job is not None
        stages = (stage for order in state.orders for stage in order.lines.values())
        return bool(state.doubt or state.ready) or Stage.CALLED in stages

    def kpis(self, now: float) -> dict[str, float]:
        state = self.state
        counts = asdict(state.counts)
        seconds = now - (state.first_job_at or 0.0)
        scanned = sum(state.overtaken.values())
        overtaking = scanned - state.overtaken.get(0, 0)
        return {
            "orders_per_hour": per_hour(counts.pop("orders"), seconds),
            "places_per_pick": counts.pop("places_travelled") / max(1, state.counts.lines_picked),
            "overtaking_share": overtaking / max(1, scanned),
            "mean_overtaken": sum(x * count for x, count in state.overtaken.items()) / max(1, overtaking),
            "most_overtaken": max(state.overtaken, default=0),
            **counts,
        }

    def _choose(self) -> jobs.Choice | None:
        if self._choice is None:
            self._choice = jobs.choose(self.config, self.state, self._book, self._plan)
        return self._choice

    def _plan(self, station: Station, pickable: list[Pick]) -> Trip:
        trip, reason = self.consult(
            lambda: self._policy.plan(station),
            lambda trip: jobs.is_legal(trip, pickable),
            lambda: NearestHead().plan(station),
            "a list of pickable picks, not empty while a target is in reach, and a reason",
        )
        return [pickable[pickable.index(pick)] for pick in trip or ()], reason

    # Commands

    def _open(self, command: Open, now: float) -> None:
        state, book = self.state, self._book
        if not command.order or not command.lines:
            return
        order = book.by_label.get(command.label)
        if order is not None and (order.number or order.left != command.lines):
            order = None
        if not state.in_step and (order is not None or not self.config.fed_by_line):
            # The incumbent dealt with the orders before this one while we were not looking.
            while state.backlog and state.backlog[0] is not order:
                self._withdraw(state.backlog[0])
            state.in_step = order is not None
        surveyed = command.order in book.by_number
        if order is not None and state.watching and (state.doubt or surveyed):
            self._withdraw(order)  # we cannot know which of its pallets are called
            order = None
        if not surveyed:
            book.open(order or OrderPallet(None, command.label, [], command.lines), command.order)

    def _call(self, command: Call, now: float) -> None:
        order = self._book.by_number.get(command.order)
        if order is not None and order.lines.get(command.line) in (Stage.UPSTREAM, Stage.READY):
            self._book.move(order, command.line, Stage.CALLED)

    def _job(self, command: Job, now: float) -> None:
        state = self.state
        if command.move == Move.SURVEY:
            state.doubt = Doubt()
            return
        choice = self._choose() if command.move == Move.PICK and state.doubt is None else None
        rest = choice.then if choice is not None and choice.job == command else ()
        state.trip = [(int(buffer), place, order_place) for buffer, place, order_place in rest]
        state.job = command
        if state.first_job_at is None:
            state.first_job_at = now

    # Orders

    def _submitted(self, event: Submit, now: float) -> None:
        admitted = []
        for order in event.orders:
            size = len(order.lines)
            if not size:
                self.notices.append(Completed(order.id))
            elif reason := self.objection(order):
                self.notices.append(Held(order.id, reason))
            else:
                skus = [fit(line.sku) for line in order.lines]
                lines = dict.fromkeys(range(1, size + 1), Stage.UPSTREAM)
                admitted.append(OrderPallet(order.id, fit(order.id), skus, size, order.priority, lines))
        self._book.add(admitted)

    def _arrived(self, event: Arrived, now: float) -> None:
        order, line = self._book.by_label.get(fit(event.order)), event.line + 1
        if order is None or order.lines.get(line) is not Stage.UPSTREAM:
            return
        if not event.short:
            self._book.make_ready(order, line)
            return
        reason = f"line {line}, {order.skus[event.line]}, will not come from upstream"
        if order.number:
            self._book.give_up(order, reason)
        else:
            self._book.withdraw(order)
            self.notices.append(Held(event.order, reason))

    def _cancelled(self, event: Cancel, now: float) -> None:
        if (order := self._book.by_label.get(fit(event.order))) is None:
            return
        if not order.number:
            self._withdraw(order)
        elif event.set_out and self.untouched(event.order):
            self._book.disown(order)
            self.notices.append(Cancelled(event.order))

    def _withdraw(self, order: OrderPallet) -> None:
        self._book.withdraw(order)
        self.notices.append(Cancelled(order.id or ""))
