"""What people do to orders that the desk already has: cancel, retry, take back, and route anew.

A retry gives each cell what it has not yet confirmed. The cells get it under a label of its own, such as
``0042~2``, so that nothing which is left of the first attempt can be taken for a part of the second.
"""

import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count

from twin.core.control import Arrived, Cancelled, Completed, Held, Input, LineDone, Submit, is_report
from twin.core.goods import Account
from twin.core.operable import Operable, Recall, Thing
from twin.core.orders import Line, Order
from twin.runtime.controller.carrying import CarryingDesk
from twin.runtime.controller.desk import DeskState, OrderEvent, Status, Ticket
from twin.runtime.journal.entries import Accepted, Dismissed, Draining, Marked, Retried, Withdrawn
from twin.runtime.plant import Run
from twin.runtime.plant.flows import Flow

Amendment = Accepted | Withdrawn | Retried | Dismissed | Draining | Marked

_MOST_MENTIONED = 2000  # in one entry; indexing a whole file of orders would hold the cells up
_MOST_BLOCKED = 1000  # beyond it no order is made up, or an endless demand would never stop


class AmendingDesk(CarryingDesk):
    def __init__(self, run: Run, state: DeskState | None, announce: Callable[[OrderEvent], None]) -> None:
        self._orders = {label: order for order, label in state.labels.items()} if state else {}
        self.amended_at = 0.0
        """Orders that were due by then are due in every cell, even one whose clock is behind."""
        super().__init__(run, state, announce)
        for order, ticket in self.state.tickets.items():
            unrecorded = ticket.account is None and ticket.outcome == "held"
            if ticket.account is None and len(ticket.parts) + len(ticket.gathering) > 1:
                self._number_lines(order, ticket)
            if unrecorded:
                ticket.opened_account().lines_known = False

    def amend(self, amendment: Amendment, now: float) -> None:
        self.amended_at = now
        match amendment:
            case Accepted(orders, impossible):
                self.accept(orders, now)
                self.end(impossible, "held", now)
            case Withdrawn(order):
                self.end({order: ""}, "cancelled", now)
            case Retried(order, account, impossible):
                self._retry(order, account.copy(), impossible, now)
            case Dismissed(order, reason, account):
                self._reopen(order, account or Account([]), now)
                self.end({order: reason}, "cancelled", now)
            case Draining(cell, draining):
                self.state.stations[cell].draining = draining
            case Marked(salt):
                self.state.made_up_mark = f".{zlib.crc32((self.state.made_up_mark + salt).encode()):08x}"[:5]
                self._demand, self._next_batch = {}, {}

    # Questions

    @property
    def events(self) -> int:
        """How often an order has ended."""
        return sum(self.state.ended.values()) + self.state.reopened

    def label(self, order: str) -> str:
        """The id under which the cells know an order."""
        return self.state.labels.get(order, order)

    def order_labelled(self, label: str) -> str:
        return self._orders.get(label, label)

    def labelled(self, part: Order) -> Order:
        return replace(part, id=label) if (label := self.state.labels.get(part.id)) else part

    def fed_from(self, cell: str) -> str | None:
        """The cell that feeds this one line by line. The two begin an order together."""
        return next((source for source in self.routes.onward if cell in self.fed_by(source)), None)

    def fed_by(self, cell: str) -> list[str]:
        """The cells that this one feeds line by line."""
        flows = self.routes.onward.get(cell, ())
        return [flow.target for flow in flows if self._run.plant.cells[flow.target].fed_by_line]

    def feeds(self, cell: str, ticket: Ticket) -> str | None:
        """The one of them to which this order goes."""
        return self._target(ticket, cell) if self.fed_by(cell) else None

    def idle(self, cell: str) -> bool:
        """Whether the cell has no order, and none is on its way to it line by line."""
        stations = self.state.stations
        if (source := self.fed_from(cell)) is not None and len(self.fed_by(source)) > 1:
            return not (stations[cell].working_on or stations[source].in_buffer_of.get(cell))
        return not any(stations[each].working_on for each in (cell, source) if each)

    def parts_by_cell(self, order: str, account: Account) -> dict[str, list[Line]]:
        """Where each unfinished line is due next. Raises LookupError for a SKU that no cell holds."""
        due: dict[str, list[Line]] = {}
        for number, each in enumerate(account.lines, 1):
            line = replace(each.line, number=number, quantity=each.lacking or each.line.quantity)
            if each.lacking and each.cell in self.state.stations:
                cells = [each.cell]
            elif each.lacking:
                cells = list(self.routes.split(Order(order, (line,))))
            else:
                cells = [flow.target] if (flow := self._retry_flow(each.cell, account)) else []
            for cell in cells:
                due.setdefault(cell, []).append(line)
        return due

    def _retry_flow(self, cell: str, account: Account) -> Flow | None:
        """The flow out of the cell that leads to where the order has been, or else the first."""
        been = {line.cell for line in account.lines}
        return min(self.routes.onward.get(cell, ()), key=lambda flow: flow.target not in been, default=None)

    def concerned(self, control: Operable, event: Input) -> Iterable[Thing]:
        """What an input or a command is about, with orders under their own ids."""
        things: Iterable[Thing] = ()
        if is_report(event):
            things = control.concerns(event)
        elif isinstance(event, Submit) and len(event.orders) <= _MOST_MENTIONED:
            things = (Thing("order", order.id) for order in event.orders)
        elif isinstance(event, Recall) and len(event.orders) <= _MOST_MENTIONED:
            things = (Thing("order", order) for order in event.orders)
        elif isinstance(event, Arrived):
            things = [Thing("order", event.order)]
        if not (self._orders or self.state.loads):
            return things
        return (
            Thing("order", self.order_of_load(self.order_labelled(each.id))) if each.kind == "order" else each
            for each in things
        )

    # The cells' side

    def next_for(self, cell: str, now: float, hungry: bool) -> Submit | Arrived | None:
        hungry = hungry and len(self.state.stations[cell].blocked) < _MOST_BLOCKED
        event = super().next_for(cell, now, hungry)
        return _renamed(event, self.label) if event is not None and self._orders else event

    def given(self, cell: str, event: Submit | Arrived, now: float) -> None:
        super().given(cell, _renamed(event, self.order_labelled) if self._orders else event, now)

    def hear(self, cell: str, notice: Completed | Held | Cancelled | LineDone, now: float) -> None:
        if notice.order in self._orders:
            notice = replace(notice, order=self._orders[notice.order])
        elif notice.order in self.state.labels:
            return  # it speaks of an earlier attempt
        ticket = self.state.tickets.get(notice.order)
        if cell in self.routes.carriers or (ticket is not None and cell in ticket.started):
            super().hear(cell, notice, now)

    def take_back(self, cell: str, recall: Recall, now: float) -> None:
        """Undo the handing over of orders that the cell has not begun."""
        if cell in self.routes.carriers:
            self._requeue_loads(cell, recall.orders, now)
            return
        station = self.state.stations[cell]
        orders = [self.order_labelled(label) for label in recall.orders]
        for order in orders:
            ticket = self.state.tickets[order]
            fed = self.feeds(cell, ticket)
            ticket.started = [each for each in ticket.started if each not in (cell, fed)]
            self._count_work(cell, -1, now)
            self._free_buffers(ticket, [cell])
            if fed is not None:
                del ticket.lines_due[cell]
                ticket.parts.pop(fed, None)
        self._unqueue(set(orders), self.fed_by(cell))
        if recall.blocked:
            station.blocked += orders
        else:
            self._put_first(cell, orders, now)

    def unblock(self, cell: str, now: float) -> None:
        """Offer the cell again what it could not do without a device."""
        station = self.state.stations[cell]
        orders, station.blocked = station.blocked, []
        self._put_first(cell, orders, now)

    # Amendments

    def end(self, reasons: Mapping[str, str], status: Status, now: float) -> None:
        """End orders wherever they are. The cells that have them must be told to forget them."""
        orders = {order: self.state.tickets[order] for order in reasons if order in self.state.tickets}
        self._unqueue(orders, {cell for ticket in orders.values() for cell in ticket.parts})
        for order, ticket in orders.items():
            ticket.opened_account()
            self._let_go(ticket, now)
            ticket.outcome, ticket.reason = status, reasons[order]
            self._close_if_done(order, now)

    def route_anew(self, now: float) -> list[Order]:
        """After the cells or flows have changed. Returns the orders that no cell has yet had."""
        stations, tickets = self.state.stations, self.state.tickets
        self._drop_loads_without_a_way(now)
        for ticket in tickets.values():
            self._free_buffers(ticket, [cell for cell in ticket.buffers if cell not in self.routes.onward])
        unbegun = {order: ticket for order, ticket in tickets.items() if not self._is_under_way(ticket)}
        self._unqueue(unbegun, stations)
        for order, ticket in list(tickets.items()):
            if order in unbegun:
                account = ticket.opened_account()
                self._let_go(ticket, now)
                self._dispatch(order, ticket, max(now, account.released), now)
            else:
                self._mend_route(order, ticket, now)
        accounts = ((order, ticket.opened_account()) for order, ticket in unbegun.items() if order in tickets)
        return [
            each.order(order, [line.line for line in each.lines])
            for order, each in accounts
            if not each.moved
        ]

    def _is_under_way(self, ticket: Ticket) -> bool:
        """Whether a cell has the order, or its goods are on their way to one that is still there."""
        if any(cell in ticket.started for cell in ticket.parts) or ticket.outcome != "completed":
            return True
        # A made-up order has the SKUs of the cell that made it up.
        bound = bool(ticket.started) or self.state.makes_up_orders
        return bound and all(cell in self.state.stations for cell in ticket.cells)

    def _mend_route(self, order: str, ticket: Ticket, now: float) -> None:
        ticket.opened_account()
        for cell in ticket.cells:
            if cell not in self.state.stations:
                ticket.parts.pop(cell, None)
                ticket.gathering.pop(cell, None)
                ticket.outcome, ticket.reason = "held", f"the cell {cell} has been taken out of the plant"
        for cell in [cell for cell in ticket.parts if cell not in ticket.started and not self.fed_from(cell)]:
            if any(cell in self.routes.chain(other)[1:] for other in ticket.cells):
                ticket.gathering[cell] = ticket.parts.pop(cell)  # a new flow brings it more of the order
                self._unqueue([order], [cell])
        self._pass_on("", ticket, None, now)
        self._close_if_done(order, now)

    def _retry(self, order: str, account: Account, impossible: str, now: float) -> None:
        account.attempt += 1
        ticket = self._reopen(order, account, now)
        self._announce(OrderEvent(order, "open", now))
        if impossible:
            self.end({order: impossible}, "held", now)
        else:
            self._give_label(order, account.attempt)
            self._dispatch(order, ticket, now, now)

    def _reopen(self, order: str, account: Account, now: float) -> Ticket:
        state = self.state
        state.ended["held"] -= 1
        state.reopened += 1
        state.held.pop(order, None)
        ticket = state.tickets[order] = Ticket({}, now, account=account)
        return ticket

    def _dispatch(self, order: str, ticket: Ticket, due: float, now: float) -> None:
        """Queue what the order's account says is still to do."""
        account = ticket.opened_account()
        try:
            parts = self.parts_by_cell(order, account)
        except LookupError as error:
            parts, ticket.outcome, ticket.reason = {}, "held", str(error)
        for cell, lines in parts.items():
            part = account.order(order, lines)
            if cell in self.routes.heads:
                ticket.parts[cell] = part
                self._enqueue(cell, order, due)
            elif (source := self.fed_from(cell)) is None:
                self._bring_again(cell, ticket, part, now)
            elif source not in parts:  # otherwise these lines join the others when that cell begins
                ticket.parts[cell] = part
                self._enqueue(cell, order, now)
                self._count_work(cell, +1, now)
                self._have_arrived(cell, ticket, order, range(len(lines)), now)
        self._pass_on("", ticket, None, now)
        self._close_if_done(order, now)

    def _start(self, cell: str, order: Order, now: float) -> None:
        super()._start(cell, order, now)
        ticket = self.state.tickets[order.id]
        if order.attempt > 1 and (fed := self.feeds(cell, ticket)) is not None:
            account = ticket.opened_account()
            coming = account.whole(order).lines
            lines = (*coming, *self.parts_by_cell(order.id, account).get(fed, ()))
            ticket.parts[fed] = replace(order, lines=lines)
            self._have_arrived(fed, ticket, order.id, range(len(coming), len(lines)), now)

    def _choose(self, ticket: Ticket, flows: Sequence[Flow]) -> Flow:
        account = ticket.account
        again = (
            self._retry_flow(flows[0].source, account)
            if account and account.moved and account.attempt > 1
            else None
        )
        return again or super()._choose(ticket, flows)

    def _have_arrived(self, cell: str, ticket: Ticket, order: str, lines: range, now: float) -> None:
        """Lines that were picked before a retry. On a conveyor they must travel again."""
        flow = next(flow for flow in self._run.plant.flows if flow.target == cell)
        if flow.via is None:
            self.state.stations[cell].arrivals.extend((now, Arrived(order, line)) for line in lines)
        else:
            self._send_lines(flow, ticket, order, lines, now)

    def _bring_again(self, cell: str, ticket: Ticket, part: Order, now: float) -> None:
        """Likewise for a part that goes on whole."""
        account, rest = ticket.opened_account(), list(part.lines)
        for flow in self._run.plant.flows:
            if flow.via is not None and flow.target == cell:
                lines = [line for line in rest if account.account_of(line, 0).cell == flow.source]
                rest = [line for line in rest if account.account_of(line, 0).cell != flow.source]
                if lines:
                    self._send_part(flow, ticket, replace(part, lines=tuple(lines)), now)
        if rest:
            ticket.gathering[cell] = replace(part, lines=tuple(rest))

    # Keeping the books

    def _open(self, order: str, now: float) -> Ticket:
        if order in self._orders:  # its id is the label of a retry
            self._give_label(order, 1)
        return super()._open(order, now)

    def _give_label(self, order: str, attempt: int) -> None:
        labels = (f"{order}~{number}" for number in count(attempt))
        label = next(each for each in labels if each not in self.state.tickets and each not in self._orders)
        self.state.labels[order], self._orders[label] = label, order

    def _close_if_done(self, order: str, now: float) -> None:
        super()._close_if_done(order, now)
        if order in self.state.labels and order not in self.state.tickets:
            del self._orders[self.state.labels.pop(order)]

    def _room(self, cell: str) -> float:
        draining = self.state.stations[cell].draining and not self._run.plant.cells[cell].fed_by_line
        return 0 if draining else super()._room(cell)

    def _room_in(self, flow: Flow) -> int:
        """A draining cell is spared the orders that it would begin at once, or that can go elsewhere."""
        spared = self._run.plant.cells[flow.target].fed_by_line or len(self.routes.onward[flow.source]) > 1
        return 0 if spared and self.state.stations[flow.target].draining else super()._room_in(flow)

    def _make_up(self, cell: str) -> Sequence[Order] | None:
        batch, mark = super()._make_up(cell), self.state.made_up_mark
        return [replace(order, id=order.id + mark) for order in batch] if batch and mark else batch

    def _let_go(self, ticket: Ticket, now: float) -> None:
        """Take the order out of every count."""
        for cell in ticket.parts.keys() & self.state.stations.keys():
            source = self.fed_from(cell)
            if cell in ticket.started if source is None else source not in ticket.lines_due:
                self._count_work(cell, -1, now)
        self._free_buffers(ticket, list(ticket.buffers))
        ticket.parts, ticket.gathering, ticket.lines_due, ticket.started = {}, {}, {}, []
        ticket.on_the_way, ticket.gathered_at = [], {}

    def _unqueue(self, orders: Collection[str], cells: Collection[str]) -> None:
        for cell in cells:
            station = self.state.stations[cell]
            queue = [entry for entry in station.queue if entry[1] not in orders]
            arrivals = [entry for entry in station.arrivals if entry[1].order not in orders]
            station.queue.clear()
            station.queue.extend(queue)
            station.arrivals.clear()
            station.arrivals.extend(arrivals)
            station.blocked = [order for order in station.blocked if order not in orders]

    def _put_first(self, cell: str, orders: Sequence[str], now: float) -> None:
        queue = self.state.stations[cell].queue
        due = min(now, queue[0][0]) if queue else now
        queue.extendleft((due, order) for order in reversed(orders))

    def _number_lines(self, order: str, ticket: Ticket) -> None:
        """An early release split orders without numbering their lines."""
        twins = {self.feeds(cell, ticket) for cell in ticket.parts}
        parts = [(ticket.parts, cell) for cell in ticket.parts if cell not in twins]
        parts += [(ticket.gathering, cell) for cell in ticket.gathering]
        if len(parts) < 2:
            return
        numbers = count(1)
        for holder, cell in parts:
            lines = tuple(replace(line, number=next(numbers)) for line in holder[cell].lines)
            holder[cell] = replace(holder[cell], lines=lines)
            if holder is ticket.parts and (fed := self.feeds(cell, ticket)) in ticket.parts:
                ticket.parts[fed] = holder[cell]
        whole = tuple(chain.from_iterable(holder[cell].lines for holder, cell in parts))
        ticket.account = Account.of(replace(parts[0][0][parts[0][1]], id=order, lines=whole))


def _renamed(event: Submit | Arrived, rename: Callable[[str], str]) -> Submit | Arrived:
    if isinstance(event, Arrived):
        return replace(event, order=rename(event.order))
    return Submit(tuple(replace(order, id=rename(order.id)) for order in event.orders))
