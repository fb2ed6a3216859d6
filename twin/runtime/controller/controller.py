"""The controller of a whole plant, without I/O. Every way of running it comes through here."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from twin.core.control import Cancel, Decision, Input, Plan, Planned, Submit, Tick
from twin.core.ends import Position
from twin.core.errors import TwinError
from twin.core.orders import Order
from twin.core.signals import Action, Request
from twin.runtime.controller import screening
from twin.runtime.controller.amending import AmendingDesk, Amendment
from twin.runtime.controller.cell import Cell, CellRecord
from twin.runtime.controller.desk import DeskState, OrderEvent
from twin.runtime.journal.entries import Accepted, Withdrawn, adapter
from twin.runtime.plant import Run

if TYPE_CHECKING:
    from twin.runtime.journal.file import Journal

log = logging.getLogger(__name__)

_STEP_LIMIT = 5_000_000  # at one instant; beyond it the control code is going round in circles
_CLOCK_SPREAD_SECONDS = 600.0  # cells' times differ by more only after a PLC's clock has misled us


@dataclass(slots=True)
class Snapshot:
    """All that the controller remembers. ``states`` holds each control's state as JSON values."""

    desk: DeskState
    records: dict[str, CellRecord]
    states: dict[str, Any]
    positions: dict[str, Position] = field(default_factory=dict)


class Controller:
    """``decide`` and ``solve`` are where shadow mode and a live run differ from a simulation."""

    def __init__(self, run: Run, snapshot: Snapshot | None = None) -> None:
        self.run = run
        self.journal: Journal | None = None
        self.order_listeners: list[Callable[[OrderEvent], object]] = []
        self.positions: dict[str, Callable[[], Position | None]] = {}
        self.decide: Callable[[Cell], bool] = _commit_first_proposal
        self.solve: Callable[[Cell, Plan], Planned | None] = solve_at_once
        self.desk = AmendingDesk(run, snapshot.desk if snapshot else None, self._order_changed)
        self.cells: dict[str, Cell] = {}
        for name, config in run.plant.cells.items():
            kind = run.plant.kind(name)
            if snapshot is None:
                state, record = kind.start(run.setups[name]), CellRecord()
            else:
                state = adapter(kind.state).validate_python(snapshot.states[name])
                record = snapshot.records[name]
            self.cells[name] = Cell(name, kind, config, state, record, self.desk)
        self._feeders: dict[str, list[Cell]] = {name: [] for name in self.cells}
        for flow in run.plant.flows:
            for sender, receiver in pairwise(filter(None, (flow.source, flow.via, flow.target))):
                self._feeders[receiver].append(self.cells[sender])
        self.desk.amended_at = self.now
        if snapshot is None and run.orders is not None and len(self.cells) > 1:  # a lone cell sees it itself
            self.order_listeners.append(self.desk.ended_unheard.append)
            self.desk.end(screening.impossible(self.desk, self.cells, run.orders.orders), "held", 0.0)
            self.order_listeners.clear()

    def record_to(self, journal: "Journal") -> None:
        self.journal = journal
        for cell in self.cells.values():
            cell.journal = journal

    def feed(self, cell: Cell, event: Input, now: float, serial: int | None = None) -> None:
        """Take one input, after whatever fell due before it, and act on it."""
        self.advance(cell, now)
        cell.observe(event, serial)
        self.settle(cell)

    def wake_at(self, cell: Cell) -> float:
        own, orders = cell.control.wake_at, self.desk.wake_at(cell.name)
        return own if own <= orders or cell.control.state.clearing else orders

    def advance(self, cell: Cell, now: float) -> None:
        """Let time pass. Timers fire at their own times, so it does not matter how often this is called."""
        record, steps = cell.record, 0
        while cell.online and (due := self.wake_at(cell)) <= now:
            record.now = max(record.now, due)
            if cell.control.wake_at <= due:
                cell.observe(Tick())
            self.settle(cell)
            if (steps := steps + 1) > _STEP_LIMIT:
                raise TwinError(f"{cell.name}: its timer does not move on from {due:g} s")
        if now > record.now:
            record.now = now
        # Each PLC has its own clock, and orders are accepted by the foremost. They must not wait for ours.
        due = self.desk.amended_at
        for feeder in self._feeders[cell.name]:  # nor must goods, which are due by their sender's clock
            if feeder.record.now - _CLOCK_SPREAD_SECONDS > due:
                due = feeder.record.now - _CLOCK_SPREAD_SECONDS
        if now < due and self.desk.wake_at(cell.name) <= due:
            self.settle(cell, due)

    def settle(self, cell: Cell, due_until: float = 0.0) -> None:
        """Hand over orders and plans, and decide, until there is nothing left to do at this instant."""
        if not cell.online:
            return
        control, state, due = cell.control, cell.control.state, max(cell.record.now, due_until)
        for _ in range(_STEP_LIMIT):
            if not state.clearing and (event := self.desk.next_for(cell.name, due, control.hungry)):
                cell.observe(event)
                if state.out_of_service and isinstance(event, Submit):
                    screening.block(self.desk, self.cells, cell, [order.id for order in event.orders])
            elif cell.plans:
                if planned := self.solve(cell, cell.plans.pop(0)):
                    cell.observe(planned)
            elif not self.decide(cell):
                return
        raise TwinError(f"{cell.name}: its control never stops deciding at {cell.record.now:g} s")

    def accept(self, orders: Sequence[Order]) -> None:
        """Take orders in. The caller has checked that their ids are new."""
        self.amend(Accepted(tuple(orders), screening.impossible(self.desk, self.cells, orders)))

    def cancel(self, order: str) -> None:
        """Withdraw an order unless some of its goods have moved."""
        if not screening.may_cancel(self.desk, self.cells, order):
            return
        label, cells = self.desk.label(order), screening.holders(self.desk, self.cells, order)
        self.amend(Withdrawn(order))
        for cell in cells:
            cell.observe(Cancel(label, set_out=True))
        for cell in cells:
            self.settle(cell)

    def amend(self, amendment: Amendment) -> None:
        if self.journal is not None:
            self.journal.input("", self.now, amendment)
        self.desk.amend(amendment, self.now)

    def operate(self, cell: Cell, action: Action, reason: str = "an operator asked for it") -> None:
        cell.commit(Decision(Request(action), reason))

    @property
    def now(self) -> float:
        return max(cell.record.now for cell in self.cells.values())

    @property
    def finished(self) -> bool:
        return self.desk.drained and not any(cell.control.busy for cell in self.cells.values())

    def snapshot(self) -> bytes:
        cells = self.cells.items()
        records = {name: cell.record for name, cell in cells}
        positions = {name: position for name, read in self.positions.items() if (position := read())}
        stateless = Snapshot(self.desk.state, records, {}, positions)
        rest = adapter(Snapshot).dump_json(stateless, exclude={"states"})
        # Each state has its own type. It goes straight to JSON, since a decision may be waiting.
        states = b",".join(
            b"%b:%b" % (json.dumps(name).encode(), adapter(cell.kind.state).dump_json(cell.control.state))
            for name, cell in cells
        )
        return b'%b,"states":{%b}}' % (rest.removesuffix(b"}"), states)

    def flush(self) -> None:
        """Put everything so far on disk. No command may leave before this has returned."""
        if self.journal is not None:
            if self.journal.snapshot_due:
                self.journal.snapshot(self.now, self.snapshot())
            self.journal.flush()

    def _order_changed(self, event: OrderEvent) -> None:
        if self.journal is not None:
            ending = None if event.status == "open" else self.desk.events
            self.journal.order(event.order, event.status, event.time, event.reason, ending, event.account)
        for listener in self.order_listeners:
            listener(event)


def _commit_first_proposal(cell: Cell) -> bool:
    decision = next(cell.control.propose(cell.record.now), None)
    if decision is not None:
        cell.commit(decision)
    return decision is not None


def solve_at_once(cell: Cell, plan: Plan) -> Planned:
    """In virtual time a solver takes no time. Its result goes through JSON, as it would in a journal."""
    try:
        return Planned(plan.job, adapter(object).dump_python(plan.solve(None), mode="json"))
    except Exception as error:
        log.debug("planner failed", exc_info=True)
        cell.alarm("planner", f"the planner raised {error!r:.160}; a simpler rule was used")
        return Planned(plan.job, None)
