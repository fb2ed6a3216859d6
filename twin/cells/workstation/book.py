"""The order book: which order is where, how far each line has come, and which pallet to call next.

It is also why the workstation cannot deadlock. Call a pallet *early* while its order is out of reach; an
order that is in reach stays so until it leaves. The book never has more early pallets out than the carousel
has places. So whenever an early pallet blocks the head of the product buffer, the carousel has a free place
for it, or holds a pallet that is spent or can be picked, and turning it frees that place. Pallets of orders
in reach are called regardless, so the order at the head is always completed.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

from twin.cells.queues import enqueue
from twin.cells.workstation.config import WorkstationConfig
from twin.cells.workstation.signals import Call, Open
from twin.cells.workstation.state import OrderPallet, Stage, WorkstationState
from twin.core.control import Decision
from twin.core.handshake import SERIAL_WRAP


class Book:
    """Indexes over the state. Whatever changes an order's place or a line's stage goes through here."""

    def __init__(self, config: WorkstationConfig, state: WorkstationState) -> None:
        self._config, self._state = config, state
        self.reindex()

    def reindex(self) -> None:
        state = self._state
        self.by_label = {order.label: order for order in (*state.orders, *state.backlog) if order.id}
        self.by_number = {order.number: order for order in state.orders}
        self._ranks = {order.number: rank for rank, order in enumerate(state.orders, 1)}
        self._gone = 0
        self._stages = {order.number: _count(order) for order in state.orders}
        self._totals = [sum(counts[stage] for counts in self._stages.values()) for stage in Stage]
        self._prune()

    def place(self, order: OrderPallet) -> int:
        return self._ranks[order.number] - self._gone

    def in_reach(self) -> Iterator[OrderPallet]:
        return islice(self._state.orders, self._config.reach_places)

    def overtaken_by(self, order: OrderPallet, line: int) -> int:
        """How many lines before this one, in the sequence of release, have yet to be scanned."""
        count = 0
        for earlier in self._state.orders:
            if earlier is order:
                break
            count += len(earlier.lines) - self._stages[earlier.number][Stage.PRESENT]
        for number, stage in order.lines.items():
            if number == line:
                break
            count += stage is not Stage.PRESENT
        return count

    # Changes

    def add(self, orders: Sequence[OrderPallet]) -> None:
        enqueue(self._state.backlog, orders, lambda order: -order.priority)
        self.by_label.update((order.label, order) for order in orders)

    def withdraw(self, order: OrderPallet) -> None:
        self._state.backlog.remove(order)
        del self.by_label[order.label]
        self._prune()

    def open(self, order: OrderPallet, number: int) -> None:
        state = self._state
        if order.id:
            state.backlog.remove(order)
        order.number = state.last_order = number
        state.orders.append(order)
        self.by_number[number], self._ranks[number] = order, self._gone + len(state.orders)
        self._stages[number] = counts = _count(order)
        self._totals = [total + count for total, count in zip(self._totals, counts, strict=True)]
        if not self._config.fed_by_line:
            for line in list(order.lines):
                self.make_ready(order, line)

    def pop_head(self) -> OrderPallet:
        state = self._state
        self.forget_lines(state.orders[0])
        order = state.orders.popleft()
        self._gone += 1
        del self.by_number[order.number], self._ranks[order.number], self._stages[order.number]
        if order.id:
            del self.by_label[order.label]
        if order.number in state.to_clear:
            state.to_clear.remove(order.number)
        return order

    def give_up(self, order: OrderPallet, reason: str) -> None:
        """The opened order will leave as it is, and its pallets unpicked."""
        if not order.trouble:
            order.trouble, order.unpicked = reason, dict(order.lines)
            self._state.to_clear.append(order.number)
            self.forget_lines(order)

    def disown(self, order: OrderPallet) -> None:
        """The opened order has been cancelled. Its empty pallet leaves like a stranger's."""
        self.give_up(order, "its order was cancelled")
        del self.by_label[order.label]
        order.id = None
        self._prune()

    def forget_lines(self, order: OrderPallet) -> None:
        for line in list(order.lines):
            self.move(order, line, None)

    def make_ready(self, order: OrderPallet, line: int, urgent: bool = False) -> None:
        self.move(order, line, Stage.READY)
        ready = self._state.ready
        ready.insert(0 if urgent else len(ready), (order.label, line))

    def move(self, order: OrderPallet, line: int, stage: Stage | None) -> None:
        """None forgets the line."""
        if stage is None:
            old = order.lines.pop(line, None)
        else:
            old, order.lines[line] = order.lines.get(line), stage
        if order.number:
            counts = self._stages[order.number]
            for each, change in ((old, -1), (stage, 1)):
                if each is not None:
                    counts[each] += change
                    self._totals[each] += change
        if old is Stage.READY:
            self._prune()

    def _prune(self) -> None:
        """A line that is called out of turn stays in the queue until it comes to the front."""
        ready = self._state.ready
        while ready:
            order = self.by_label.get(ready[0][0])
            if order is not None and order.lines.get(ready[0][1]) is Stage.READY:
                return
            ready.popleft()

    # Deciding

    def propose(self) -> Iterator[Decision]:
        config, state = self._config, self._state
        # Enough to keep the pipeline full even if the whole product buffer leaves at once.
        may_call = self._totals[Stage.CALLED] < config.demand.pipeline + config.buffer_places
        in_sequence = may_call and self._early() < config.carousel_places
        next_order = self.by_label[state.ready[0][0]] if state.ready else None
        next_is_unopened = not next_order.number if next_order else not config.fed_by_line

        has_room = len(state.orders) < config.buffer_places
        if state.backlog and (has_room or (in_sequence and next_is_unopened)):
            order = state.backlog[0]
            reason = "the order buffer has room" if has_room else "its pallets are next"
            yield Decision(Open(state.last_order % SERIAL_WRAP + 1, order.label, order.left), reason)
        if not may_call or next_order is None:
            return
        if next_order.number and (in_sequence or self.place(next_order) <= config.reach_places):
            yield _call(next_order, state.ready[0][1], "next in sequence")
        elif not in_sequence:
            yield from islice(self._calls_in_reach(), 1)

    def _calls_in_reach(self) -> Iterator[Decision]:
        for order in self.in_reach():
            if self._stages[order.number][Stage.READY]:
                line = next(line for line, stage in order.lines.items() if stage is Stage.READY)
                yield _call(order, line, "its order is in reach; the carousel has no room for early pallets")

    def _early(self) -> int:
        """Exact where it matters, which is from the size of the carousel upwards."""
        out = self._totals[Stage.CALLED] + self._totals[Stage.PRESENT]
        if out >= self._config.carousel_places:
            for order in self.in_reach():
                counts = self._stages[order.number]
                out -= counts[Stage.CALLED] + counts[Stage.PRESENT]
        return out


def _call(order: OrderPallet, line: int, reason: str) -> Decision:
    return Decision(Call(order.number, line, order.skus[line - 1]), reason)


def _count(order: OrderPallet) -> list[int]:
    counts = [0, 0, 0, 0]
    for stage in order.lines.values():
        counts[stage] += 1
    return counts
