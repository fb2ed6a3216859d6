"""The order desk follows each order from acceptance, through the cells on its route, to its end.

Like a cell's control it is sans-IO, and changes only on what the journal records.
"""

import math
from bisect import insort
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from twin.core.control import Arrived, Cancelled, Completed, Held, LineDone, Submit
from twin.core.goods import Account, Goods, numbered
from twin.core.orders import Order
from twin.runtime.plant import Run
from twin.runtime.plant.demand import made_up
from twin.runtime.plant.flows import Flow
from twin.runtime.plant.routing import Routes

Status = Literal["open", "completed", "held", "cancelled"]

_HELD_KEPT = 100


@dataclass(slots=True)
class Ticket:
    """An open order. ``parts`` has an entry for each cell that has it, or is about to."""

    parts: dict[str, Order]
    accepted_at: float = 0.0
    started: list[str] = field(default_factory=list)
    gathering: dict[str, Order] = field(default_factory=dict)  # waits for its other parts before a cell
    lines_due: dict[str, list[int]] = field(default_factory=dict)  # what a cell has yet to send on, by line
    buffers: list[str] = field(default_factory=list)  # the flows, by source, in which it takes up room
    outcome: Status = "completed"
    reason: str = ""
    account: Account | None = None  # None while its one part says it all
    targets: dict[str, str] = field(default_factory=dict)  # where it goes from a cell that feeds several
    on_the_way: list[str] = field(default_factory=list)  # the cells whose parts are on a conveyor
    gathered_at: dict[str, float] = field(default_factory=dict)  # when the parts so far will have come

    def opened_account(self) -> Account:
        if self.account is None:
            self.account = Account.of(next(iter(self.parts.values())))
        return self.account

    @property
    def cells(self) -> list[str]:
        """Those that have it, or will have it next."""
        return [*self.parts, *self.gathering, *self.on_the_way]


@dataclass(slots=True)
class Load:
    """Goods on a conveyor between cells: the source's whole ``part`` of an order, or else one ``line``."""

    tote: Order
    order: str
    accepted_at: float  # tells its ticket from a later one with the same id
    source: str
    target: str
    via: str
    line: int = 0
    part: Order | None = None


@dataclass(slots=True)
class CellQueue:
    """The desk's side of one cell."""

    queue: deque[tuple[float, str]] = field(default_factory=deque)  # when each order is due
    arrivals: deque[tuple[float, Arrived]] = field(default_factory=deque)
    made_up: int = 0
    in_buffer: int = 0
    in_buffer_of: dict[str, int] = field(default_factory=dict)  # by target, if it feeds several
    working_on: int = 0
    changed_at: float = 0.0
    order_seconds: float = 0.0
    draining: bool = False
    blocked: list[str] = field(default_factory=list)  # orders that need a device which is out of service


@dataclass(slots=True)
class DeskState:
    stations: dict[str, CellQueue]
    tickets: dict[str, Ticket] = field(default_factory=dict)
    makes_up_orders: bool = True
    lines_read: int = 0
    lines_skipped: int = 0
    accepted: int = 0
    completed_at: float = 0.0
    ended: dict[str, int] = field(default_factory=lambda: {"completed": 0, "held": 0, "cancelled": 0})
    held: dict[str, str] = field(default_factory=dict)
    reopened: int = 0  # held orders that were retried or cancelled, and so left the count of held ones
    labels: dict[str, str] = field(default_factory=dict)  # of the orders that the cells know by another id
    made_up_mark: str = ""  # ends the id of each made-up order
    loads: dict[str, Load] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class OrderEvent:
    order: str
    status: Status
    time: float
    reason: str = ""
    account: Account | None = field(default=None, compare=False)  # of an order that has ended


class Desk:
    def __init__(self, run: Run, state: DeskState | None, announce: Callable[[OrderEvent], None]) -> None:
        self._run = run
        self.routes = Routes(run.plant)
        self.flowing = bool(run.plant.flows)
        self.state = state or DeskState({name: CellQueue() for name in run.plant.cells})
        self._demand: dict[str, Iterator[Sequence[Order]]] = {}
        self._next_batch: dict[str, Sequence[Order] | None] = {}
        opening: list[OrderEvent] = []
        self._announce: Callable[[OrderEvent], None] = opening.append
        if state is None and run.orders is not None:
            self.state.makes_up_orders = False
            self.state.lines_read, self.state.lines_skipped = run.orders.lines_read, run.orders.lines_skipped
            self.accept(sorted(run.orders.orders, key=lambda order: order.released), 0.0)
        self.ended_unheard = [event for event in opening if event.status != "open"]
        """Orders of the file that ended at once, before there was a journal to tell."""
        self._announce = announce

    def accept(self, orders: Iterable[Order], now: float) -> None:
        for order in orders:
            ticket = self._open(order.id, now)
            try:
                ticket.parts = self.routes.split(numbered(order) if len(self.routes.heads) > 1 else order)
            except LookupError as error:
                ticket.outcome, ticket.reason = "held", str(error)
            if len(ticket.parts) != 1:
                ticket.account = Account.of(order)
            for cell in ticket.parts:
                self._enqueue(cell, order.id, order.released)
            self._close_if_done(order.id, now)

    def wake_at(self, cell: str) -> float:
        station = self.state.stations[cell]
        due = station.queue[0][0] if station.queue and self._room(cell) else math.inf
        return min(due, arrival[0]) if station.arrivals and (arrival := self._next_arrival(cell)) else due

    def next_for(self, cell: str, now: float, hungry: bool) -> Submit | Arrived | None:
        """What the cell should be told now. It stays here until :meth:`given`."""
        station = self.state.stations[cell]
        if station.queue and station.queue[0][0] <= now and (room := self._room(cell)):
            due: list[Order] = []
            for at, order in station.queue:
                if at > now or len(due) >= room:
                    break
                due.append(self._part_for(cell, order))
            return Submit(tuple(due))
        if station.arrivals and (arrival := self._next_arrival(cell)) and arrival[0] <= now:
            return arrival[1]
        if hungry and not station.queue and (room := self._room(cell)) and (batch := self._made_up(cell)):
            return Submit(tuple(batch[: int(min(room, len(batch)))]))
        return None

    def given(self, cell: str, event: Submit | Arrived, now: float) -> None:
        station = self.state.stations[cell]
        if isinstance(event, Arrived):
            del station.arrivals[next((n for n, each in enumerate(station.arrivals) if each[1] == event), 0)]
            return
        if station.queue:
            self._dequeue(cell, event.orders)
        else:
            station.made_up += len(event.orders)
            if (batch := self._next_batch.pop(cell, None)) is None:
                self._demand.pop(cell, None)  # read from the journal, so the generator is behind
            elif rest := batch[len(event.orders) :]:
                self._next_batch[cell] = rest
            for order in event.orders:
                self._open(order.id, now).parts[cell] = order
        for order in event.orders:
            self._start(cell, order, now)

    def hear(self, cell: str, notice: Completed | Held | Cancelled | LineDone, now: float) -> None:
        ticket = self.state.tickets.get(notice.order)
        if ticket is None or cell not in ticket.parts:
            return
        if isinstance(notice, LineDone):
            if notice.line in ticket.lines_due.get(cell, ()):
                self._send_line(cell, ticket, Arrived(notice.order, notice.line), now)
            return
        part = self._book(cell, ticket, notice)
        done = isinstance(notice, Completed)
        if isinstance(notice, Held) and ticket.outcome != "held":
            ticket.outcome, ticket.reason = "held", f"{cell}: {notice.reason}"
        elif isinstance(notice, Cancelled) and ticket.outcome == "completed":
            ticket.outcome = "cancelled"
        if not any(self._target(ticket, source) == cell for source in ticket.lines_due):
            self._count_work(cell, -1, now)
        for line in list(ticket.lines_due.get(cell, ())):
            self._send_line(cell, ticket, Arrived(part.id, line, short=not done), now)
        self._pass_on(cell, ticket, part if done else None, now)
        self._close_if_done(part.id, now)

    @property
    def drained(self) -> bool:
        """Whether every order has ended and none will be made up."""
        return not (self.state.tickets or self.state.loads) and not any(map(self._made_up, self.routes.heads))

    def stop_making_up_orders(self) -> None:
        self.state.makes_up_orders = False

    def take_demand_from(self, other: "Desk") -> None:
        """Carry on with the made-up orders of a desk that stood where this one does."""
        self._demand, self._next_batch = other._demand, other._next_batch

    def held_back(self, cell: str) -> bool:
        """Whether the cell would be given orders if the buffer downstream had room."""
        if self._room(cell):
            return False
        state = self.state
        return bool(state.stations[cell].queue) or (state.makes_up_orders and cell in self.routes.heads)

    def order_seconds(self, cell: str, now: float) -> float:
        """The time that orders have spent in the cell, added up."""
        station = self.state.stations[cell]
        return station.order_seconds + station.working_on * max(0.0, now - station.changed_at)

    def _open(self, order: str, now: float) -> Ticket:
        self.state.accepted += 1
        ticket = self.state.tickets[order] = Ticket({}, now)
        self._announce(OrderEvent(order, "open", now))
        return ticket

    def _enqueue(self, cell: str, order: str, due: float) -> None:
        queue = self.state.stations[cell].queue
        if queue and due < queue[-1][0]:
            insort(queue, (due, order), key=lambda entry: entry[0])
        else:
            queue.append((due, order))

    def _dequeue(self, cell: str, orders: Sequence[Order]) -> None:
        queue = self.state.stations[cell].queue
        for order in orders:  # the first, unless an earlier release timed the flows otherwise
            del queue[next((place for place, entry in enumerate(queue) if entry[1] == order.id), 0)]

    def _next_arrival(self, cell: str) -> tuple[float, Arrived] | None:
        """A line waits while its order does: the cell could not know what it is for."""
        for arrival in self.state.stations[cell].arrivals:
            ticket = self.state.tickets.get(arrival[1].order)
            if ticket is None or cell not in ticket.parts or cell in ticket.started:
                return arrival
        return None

    def _part_for(self, cell: str, order: str) -> Order:
        return self.state.tickets[order].parts[cell]

    def _room(self, cell: str) -> float:
        flows = self.routes.onward.get(cell)
        return sum(map(self._room_in, flows)) if flows else math.inf

    def _room_in(self, flow: Flow) -> int:
        return max(0, flow.buffer_orders - self._in_buffer(flow))

    def _in_buffer(self, flow: Flow) -> int:
        station, alone = self.state.stations[flow.source], len(self.routes.onward[flow.source]) == 1
        return station.in_buffer if alone else station.in_buffer_of.get(flow.target, 0)

    def _flow(self, ticket: Ticket, cell: str) -> Flow | None:
        """The flow by which the order leaves the cell."""
        flows = self.routes.onward.get(cell)
        if not flows or len(flows) == 1:
            return flows[0] if flows else None
        return next((flow for flow in flows if flow.target == ticket.targets.get(cell)), flows[0])

    def _target(self, ticket: Ticket, cell: str) -> str | None:
        return flow.target if (flow := self._flow(ticket, cell)) else None

    def _choose(self, ticket: Ticket, flows: Sequence[Flow]) -> Flow:
        """An order keeps to the cell that any of it has gone to. Otherwise it takes the emptiest flow."""
        begun = {*ticket.targets.values(), *ticket.cells}
        if ticket.account is not None:
            begun.update(line.cell for line in ticket.account.lines)
        return min(
            flows,
            key=lambda flow: (
                flow.target not in begun,
                not self._room_in(flow),
                self._in_buffer(flow) / flow.buffer_orders,
            ),
        )

    def _made_up(self, cell: str) -> Sequence[Order] | None:
        if not self.state.makes_up_orders:
            return None
        if cell not in self._next_batch:
            self._next_batch[cell] = self._make_up(cell) if cell in self.routes.heads else None
        return self._next_batch[cell]

    def _make_up(self, cell: str) -> Sequence[Order] | None:
        run = self._run
        if cell not in self._demand:
            batches = made_up(run, cell)
            self._demand[cell] = _without_first(self.state.stations[cell].made_up, batches)
        batch = next(self._demand[cell], None)
        if batch is not None and len(self.routes.heads) > 1:
            return [replace(order, id=f"{cell}-{order.id}") for order in batch]
        return batch

    def _start(self, cell: str, order: Order, now: float) -> None:
        ticket = self.state.tickets[order.id]
        ticket.started.append(cell)
        if not self._run.plant.cells[cell].fed_by_line:
            self._count_work(cell, +1, now)
        if (flows := self.routes.onward.get(cell)) is None:
            return
        flow, station = flows[0], self.state.stations[cell]
        if len(flows) > 1:
            flow = self._choose(ticket, flows)
            ticket.targets[cell] = flow.target
            station.in_buffer_of[flow.target] = self._in_buffer(flow) + 1
        ticket.buffers.append(cell)
        station.in_buffer += 1
        if self._run.plant.cells[flow.target].fed_by_line:
            ticket.parts[flow.target], ticket.lines_due[cell] = order, list(range(len(order.lines)))
            self._enqueue(flow.target, order.id, now)

    def _book(self, cell: str, ticket: Ticket, notice: Completed | Held | Cancelled) -> Order:
        """Take the cell's part off the ticket, and note what became of its goods."""
        account, part = ticket.opened_account(), ticket.parts.pop(cell)
        goods: Sequence[Goods] = ()
        if isinstance(notice, Completed):
            goods = [Goods(line.quantity, notice.place) for line in part.lines]
        elif isinstance(notice, Held) and notice.tally is not None:
            goods = notice.tally(part)
        account.note(cell, part, goods, unless_in=self._target(ticket, cell))
        return account.whole(part) if account.attempt > 1 else part

    def _send_line(self, cell: str, ticket: Ticket, arrived: Arrived, now: float) -> None:
        flow = self._flow(ticket, cell)
        assert flow is not None
        if arrived.short:
            self.state.stations[flow.target].arrivals.append((now + flow.delay_seconds, arrived))
        else:
            self._send_lines(flow, ticket, arrived.order, [arrived.line], now)
        ticket.lines_due[cell].remove(arrived.line)
        if not ticket.lines_due[cell]:
            del ticket.lines_due[cell]
            if flow.target in ticket.parts:
                self._count_work(flow.target, +1, now)  # until now it was waiting, not working

    def _send_lines(self, flow: Flow, ticket: Ticket, order: str, lines: Iterable[int], now: float) -> None:
        arrivals = self.state.stations[flow.target].arrivals
        arrivals.extend((now + flow.delay_seconds, Arrived(order, line)) for line in lines)

    def _send_part(self, flow: Flow, ticket: Ticket, part: Order, now: float) -> None:
        self._gather(flow.target, ticket, part, now + flow.delay_seconds)

    def _gather(self, target: str, ticket: Ticket, part: Order, arrives_at: float) -> None:
        earlier = ticket.gathering.get(target)
        ticket.gathering[target] = replace(part, lines=earlier.lines + part.lines) if earlier else part
        ticket.gathered_at[target] = max(arrives_at, ticket.gathered_at.get(target, arrives_at))

    def _pass_on(self, cell: str, ticket: Ticket, part: Order | None, now: float) -> None:
        """Send on what is finished, once nothing more of the order is coming, and free its buffers."""
        flow = self._flow(ticket, cell)
        if part is not None and flow is not None and not self._run.plant.cells[flow.target].fed_by_line:
            self._send_part(flow, ticket, part, now)
        for target in list(ticket.gathering):
            others = [other for other in ticket.cells if other != target]
            if not any(target in self.routes.chain(other) for other in others):
                ticket.parts[target] = gathered = ticket.gathering.pop(target)
                due = max(now + (flow.delay_seconds if flow else 0.0), ticket.gathered_at.pop(target, now))
                self._enqueue(target, gathered.id, due)
        present = set(ticket.cells)
        self._free_buffers(ticket, [s for s in ticket.buffers if not present & {s, self._target(ticket, s)}])

    def _free_buffers(self, ticket: Ticket, sources: Sequence[str]) -> None:
        for source in sources:
            if source in ticket.buffers:
                ticket.buffers.remove(source)
                target = ticket.targets.pop(source, None)
                if (station := self.state.stations.get(source)) is not None:
                    station.in_buffer -= 1
                    if target is not None:
                        station.in_buffer_of[target] -= 1

    def _count_work(self, cell: str, change: int, now: float) -> None:
        station = self.state.stations[cell]
        seconds = max(0.0, now - station.changed_at)
        station.order_seconds += seconds * station.working_on
        station.changed_at += seconds
        station.working_on += change

    def _close_if_done(self, order: str, now: float) -> None:
        state = self.state
        if (ticket := state.tickets[order]).parts or ticket.on_the_way:
            return
        del state.tickets[order]
        state.ended[ticket.outcome] += 1
        if ticket.outcome == "completed":
            state.completed_at = max(state.completed_at, now)
        elif ticket.outcome == "held" and len(state.held) < _HELD_KEPT:
            state.held[order] = ticket.reason
        self._announce(OrderEvent(order, ticket.outcome, now, ticket.reason, ticket.account))


def _without_first(orders: int, batches: Iterable[Sequence[Order]]) -> Iterator[Sequence[Order]]:
    for batch in batches:
        if len(batch) > orders:
            yield batch[orders:]
        orders = max(0, orders - len(batch))
