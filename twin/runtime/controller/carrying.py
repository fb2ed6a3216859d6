"""Flows with ``via``: their goods travel as loads on a conveyor, and arrive when its equipment says so.

The conveyor gets each load as an order of one tote, under a label of its own. A flow that feeds its target
line by line has a load for each line; any other has one for the cell's whole part of the order.
"""

from collections.abc import Iterable
from itertools import count

from twin.cells.loads import load_label, load_order
from twin.core.control import Arrived, Cancelled, Completed, Held, LineDone, Submit
from twin.core.goods import Goods
from twin.core.orders import Order
from twin.runtime.controller.desk import Desk, Load, Ticket
from twin.runtime.plant.flows import Flow


class CarryingDesk(Desk):
    def given(self, cell: str, event: Submit | Arrived, now: float) -> None:
        if cell not in self.routes.carriers or isinstance(event, Arrived):
            super().given(cell, event, now)
            return
        self._dequeue(cell, event.orders)
        self._count_work(cell, len(event.orders), now)

    def hear(self, cell: str, notice: Completed | Held | Cancelled | LineDone, now: float) -> None:
        if cell not in self.routes.carriers:
            super().hear(cell, notice, now)
        elif isinstance(notice, Completed | Held) and notice.order in self.state.loads:
            self._count_work(cell, -1, now)
            self._unload(notice.order, f"{cell}: {notice.reason}" if isinstance(notice, Held) else "", now)

    def order_of_load(self, label: str) -> str:
        """Any other label is returned as it is."""
        return load.order if (load := self.state.loads.get(label)) is not None else label

    def _part_for(self, cell: str, order: str) -> Order:
        if cell in self.routes.carriers:
            return self.state.loads[order].tote
        return super()._part_for(cell, order)

    def _room_in(self, flow: Flow) -> int:
        """A conveyor that has more loads than places holds back the cells that feed it."""
        if flow.via is not None:
            station = self.state.stations[flow.via]
            if station.working_on + len(station.queue) >= self._run.plant.cells[flow.via].room_for_loads:
                return 0
        return super()._room_in(flow)

    def _send_lines(self, flow: Flow, ticket: Ticket, order: str, lines: Iterable[int], now: float) -> None:
        if flow.via is None:
            super()._send_lines(flow, ticket, order, lines, now)
            return
        account = ticket.account
        priority = account.priority if account else next(iter(ticket.parts.values())).priority
        for line in lines:
            self._load(flow, ticket, order, line + 1, priority, now)

    def _send_part(self, flow: Flow, ticket: Ticket, part: Order, now: float) -> None:
        if flow.via is None:
            super()._send_part(flow, ticket, part, now)
            return
        self._load(flow, ticket, part.id, 0, part.priority, now).part = part
        ticket.on_the_way.append(flow.source)

    def _load(self, flow: Flow, ticket: Ticket, order: str, line: int, priority: int, now: float) -> Load:
        """``line`` counts from 1, and is 0 for a whole part."""
        assert flow.via and flow.enters and flow.leaves
        loads, number = self.state.loads, self._run.plant.flows.index(flow) + 1
        labels = (load_label(order, number, line, repeat) for repeat in count(1))
        label = next(each for each in labels if each not in loads)  # an earlier attempt's may still travel
        tote = load_order(label, flow.enters, flow.leaves, priority)
        loads[label] = Load(tote, order, ticket.accepted_at, flow.source, flow.target, flow.via, line - 1)
        self._enqueue(flow.via, label, now)
        return loads[label]

    def _unload(self, label: str, failure: str, now: float) -> None:
        load = self.state.loads.pop(label)
        ticket = self.state.tickets.get(load.order)
        if ticket is None or ticket.accepted_at != load.accepted_at:
            return  # the order has ended meanwhile
        if not (load.target in ticket.parts if load.part is None else load.source in ticket.on_the_way):
            return
        if failure and ticket.outcome != "held":
            ticket.outcome, ticket.reason = "held", failure
        if load.part is None:
            self.state.stations[load.target].arrivals.append(
                (now, Arrived(load.order, load.line, bool(failure)))
            )
            return
        ticket.on_the_way.remove(load.source)
        if failure:
            lost = [Goods(line.quantity, f"did not reach {load.target}") for line in load.part.lines]
            ticket.opened_account().note(load.source, load.part, lost)
        else:
            self._gather(load.target, ticket, load.part, now)
        self._pass_on("", ticket, None, now)
        self._close_if_done(load.order, now)

    def _requeue_loads(self, cell: str, labels: Iterable[str], now: float) -> None:
        """The conveyor has given back loads that it had not begun."""
        for label in labels:
            self._count_work(cell, -1, now)
            self._enqueue(cell, label, now)

    def _drop_loads_without_a_way(self, now: float) -> None:
        """After the flows have changed."""
        ways = {(flow.source, flow.target, flow.via) for flow in self._run.plant.flows}
        for label, load in list(self.state.loads.items()):
            if (load.source, load.target, load.via) not in ways:
                if (station := self.state.stations.get(load.via)) is not None:
                    station.queue = type(station.queue)(each for each in station.queue if each[1] != label)
                self._unload(label, f"the flow by {load.via} has been taken out of the plant", now)
