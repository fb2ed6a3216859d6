"""The orders that are not on a cart: when they are planned, and which go next."""

from bisect import insort
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import accumulate, chain, pairwise
from math import inf
from typing import NamedTuple

from twin.cells.aisles import policies
from twin.cells.aisles.config import AislesConfig
from twin.cells.aisles.routes import floor_of
from twin.cells.aisles.state import AislesState, Queued
from twin.core.control import Plan
from twin.planning.batching import greedy
from twin.planning.batching.layout import mask_of
from twin.planning.batching.problem import Floor, Problem

_STOPGAP_ORDERS = 150  # The quick rule runs on the event loop, so it looks no further than this.
_REVISED_ROUNDS = 5


class Choice(NamedTuple):
    orders: list[str]
    reason: str
    stopgap: bool


class Backlog:
    """Works on ``state.unplanned`` and ``state.queue``."""

    def __init__(self, config: AislesConfig, state: AislesState) -> None:
        self._config, self._state = config, state
        self._unplanned = set(state.unplanned)
        self._queued = {order: batch for batch in state.queue for order in batch.orders}

    def __contains__(self, order: str) -> bool:
        return order in self._unplanned or order in self._queued

    def orders(self) -> list[str]:
        return [*(order for batch in self._state.queue for order in batch.orders), *self._state.unplanned]

    def add(self, order: str, uptime: float) -> None:
        state = self._state
        if not state.unplanned:
            state.fill_until = uptime + self._config.planning.fill_seconds
        insort(state.unplanned, order, key=self._urgency)
        self._unplanned.add(order)

    def remove(self, order: str) -> None:
        state = self._state
        if (batch := self._queued.pop(order, None)) is not None:
            batch.orders.remove(order)
            batch.broken = True
            if not batch.orders:
                state.queue.remove(batch)
        else:
            self._unplanned.remove(order)
            state.unplanned.remove(order)
            if not state.unplanned:
                state.fill_until = None

    def load(self, orders: Iterable[str]) -> int:
        if self._config.sorting == "sort-while-pick":
            return len(list(orders))
        return sum(sum(self._state.work[order].lacking) for order in orders)

    def next_batch(self) -> Choice | None:
        """No picker waits for a solver: while a plan is awaited, the seed rule makes a batch."""
        state = self._state
        if state.queue:
            batch = state.queue[0]
            orders = self._topped_up(batch) if batch.broken else list(batch.orders)
            return Choice(orders, f"next in the {self._config.batching} plan", False)
        if state.unplanned and state.awaited == "plan":
            return Choice(
                self.quick_batches()[0], "the plan is not ready, so the quick batching rule chose", True
            )
        return None

    def quick_batches(self) -> list[list[str]]:
        orders = self._state.unplanned[:_STOPGAP_ORDERS]
        return [[orders[index] for index in trip] for trip in greedy.seed(self._problem(orders))]

    def request(self, uptime: float) -> Plan | None:
        """Asks for a plan or a revision, if it is time."""
        config, state = self._config, self._state
        if state.awaited:
            return None
        seed = state.seed + state.plans
        solve: Callable[[float | None], object]
        if window := self._window():
            state.awaited = "plan"
            problem = self._problem(window, floor_of(config, state, uptime))
            solve = partial(policies.solve, config, problem, seed)
        elif self._revision_is_due():
            state.awaited = "revision"
            batches = [batch.orders for batch in self._revisable()]
            ends = pairwise(accumulate(map(len, batches), initial=0))
            orders = [order for batch in batches for order in batch]
            problem = self._problem(orders, floor_of(config, state, uptime))
            solve = partial(policies.revise, config, problem, [list(range(*span)) for span in ends], seed)
        else:
            return None
        state.plans, state.trips_since_plan = state.plans + 1, 0
        return Plan(state.plans, solve, config.planning.deadline_seconds)

    def adopt(self, batches: Sequence[Sequence[str]]) -> None:
        """Queues a plan, less the orders that have gone while it was being made."""
        state = self._state
        for planned in batches:
            orders = [order for order in planned if order in self._unplanned]
            if orders and self.load(orders) <= self._config.capacity:
                self._unplanned.difference_update(orders)
                state.queue.append(self._queue_entry(orders, broken=len(orders) < len(planned)))
        state.queue.sort(key=lambda batch: -batch.priority)
        state.unplanned = [order for order in state.unplanned if order in self._unplanned]
        if not state.unplanned:
            state.fill_until = None

    def adopt_revision(self, batches: Sequence[Sequence[str]]) -> None:
        """A revision that has been overtaken by events is dropped: the old plan is still good."""
        old = self._state.queue[: len(batches)]
        same = sorted(order for batch in old for order in batch.orders) == sorted(chain(*batches))
        if same and all(self.load(orders) <= self._config.capacity for orders in batches):
            self._state.queue[: len(batches)] = [self._queue_entry(list(orders)) for orders in batches]

    def _queue_entry(self, orders: list[str], broken: bool = False) -> Queued:
        batch = Queued(orders, max(self._state.work[order].order.priority for order in orders), broken)
        self._queued.update(dict.fromkeys(orders, batch))
        return batch

    def _window(self) -> list[str]:
        """Orders are planned as late as possible, since the more there are, the better they batch."""
        config, state = self._config, self._state
        if not state.unplanned:
            return []
        if state.fill_until is not None and self.load(state.unplanned[: config.capacity]) < config.capacity:
            return []
        if len(state.queue) <= config.pickers // 2:
            return state.unplanned[: config.planning.orders]
        least = state.queue[-1].priority
        if state.work[state.unplanned[0]].order.priority <= least:
            return []
        front = state.unplanned[: config.planning.orders]
        return [order for order in front if state.work[order].order.priority > least]

    def _revision_is_due(self) -> bool:
        config, state = self._config, self._state
        due = (
            config.batching == "least-blocking" and 0 < config.planning.replan_trips <= state.trips_since_plan
        )
        return due and not state.idle and len(self._revisable()) > 1

    def _revisable(self) -> list[Queued]:
        front = self._state.queue[: _REVISED_ROUNDS * self._config.pickers]
        return [batch for batch in front if batch.priority == front[0].priority]

    def _topped_up(self, batch: Queued) -> list[str]:
        """Fills the gaps in a batch with orders on its route, from the last batches that also have gaps."""
        orders, config = list(batch.orders), self._config
        route, room = config.layout.covered(self._mask(orders)), config.capacity - self.load(orders)
        for other in self._state.queue[:0:-1]:
            for order in other.orders if other.broken and room else ():
                if self.load([order]) <= room and not self._mask([order]) & ~route:
                    orders.append(order)
                    room -= self.load([order])
        return orders

    def _mask(self, orders: Iterable[str]) -> int:
        return mask_of(line.aisle or 0 for order in orders for line in self._state.work[order].rest.lines)

    def _problem(self, orders: Iterable[str], floor: Floor | None = None) -> Problem:
        config, work = self._config, self._state.work
        return Problem([work[order].rest for order in orders], config.layout, config.cart, config.crew, floor)

    def _urgency(self, order: str) -> tuple[int, float, int]:
        work = self._state.work[order]
        return -work.order.priority, inf if work.order.due is None else work.order.due, work.job
