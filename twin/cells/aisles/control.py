"""The aisles' controller: it takes orders in, has them planned, and sends each free picker the next batch."""

import math
from collections.abc import Iterator
from typing import Any

from twin.cells.aisles.demand import located
from twin.cells.aisles.routes import visits_for
from twin.cells.aisles.service import Serviced
from twin.cells.aisles.signals import Close, Go, Load, Picked, Status, Stop
from twin.cells.aisles.state import Trip, Visit, Work
from twin.cells.aisles.tracking import SILENCE_SECONDS, TRIPS_PER_ORDER
from twin.core.control import (
    Alarm,
    Cancel,
    Cancelled,
    Cleared,
    Decision,
    Gap,
    Held,
    Input,
    Output,
    Planned,
    Submit,
    Tick,
)
from twin.core.durations import INSTANT
from twin.core.orders import Order
from twin.core.signals import Message
from twin.core.tags import fit
from twin.planning.batching.problem import objection


class AislesControl(Serviced):
    def observe(self, event: Input, now: float) -> None:
        uptime = self.state.uptime(now)
        match event:
            case Picked():
                self._picked(event, uptime)
                return
            case Status() if 1 <= event.picker <= self.config.pickers:
                self._status(event, uptime)
            case Submit(orders):
                self._submitted(orders, uptime)
            case Cancel(order) if self.untouched(order):
                self._backlog.remove(order)
                self._end(Cancelled(order))
            case Planned(job, result) if job == self.state.plans and self.state.awaited:
                self._planned(result)
            case Tick():
                self._tick(uptime)
            case Gap(watching=watching):
                self._gap(watching, uptime)
        self._plan_if_due(uptime)

    def propose(self, now: float) -> Iterator[Decision]:
        state, sending = self.state, False
        for picker, trip in state.trips.items():
            if trip.started_at is None:
                sending = True
                yield self._next_of(picker, trip)
            elif trip.must_ask:
                yield Decision(_go(picker, trip), "asking the terminal how far it has got")
        for order in state.to_close:
            yield Decision(Close(fit(order)), f"still incomplete after {TRIPS_PER_ORDER} trips")
        if state.idle and not sending and (choice := self._backlog.next_batch()):
            # The desk keeps the orders that need a closed aisle, unless they have been begun.
            for order in choice.orders if state.out_of_service else ():
                if device := self._closed_to(state.work[order].rest):
                    yield Decision(Close(fit(order)), f"{device} is out of service")
                    return
            for picker in state.idle:
                if f"picker-{picker}" not in state.out_of_service:
                    load = self._load(picker, state.last_trip + 1, 1, choice.orders[0], choice.stopgap)
                    yield Decision(load, choice.reason)

    def commit(self, command: Message, now: float) -> None:
        uptime = self.state.uptime(now)
        match command:
            case Load():
                self._loaded(command, uptime)
            case Stop() if (trip := self._trip(command)) and trip.started_at is None:
                self._stop_sent(command, trip)
            case Go() if trip := self._trip(command):
                self._go_sent(trip, uptime)
            case Close() if (order := self._by_label.get(command.order)) is not None:
                self._closed(order)

    @property
    def output(self) -> Output:
        return Output(self.state.totals.lines_picked, "lines", self.state.totals.idle_since or 0.0)

    def kpis(self, now: float) -> dict[str, float]:
        return self.state.totals.kpis(now, self.state.uptime(now))

    def at_work(self, has_orders: bool) -> bool:
        state = self.state
        gathering = not state.trips and (state.fill_until is not None or state.next_window_at is not None)
        return has_orders and not gathering

    @property
    def hungry(self) -> bool:
        state = self.state
        return (
            state.next_window_at is None and not state.unplanned and len(state.queue) <= self.config.pickers
        )

    @property
    def wake_at(self) -> float:
        state = self.state
        if state.stopped_at is not None:
            return math.inf
        timers = [
            timer for timer in (state.fill_until, state.check_at, state.next_window_at) if timer is not None
        ]
        return min(timers) + state.stopped_seconds if timers else math.inf

    @property
    def synchronised(self) -> bool:
        return self.state.doubt is None

    def sure_of(self, command: Message) -> bool:
        """Stops follow from a cart's orders, so they can be compared even while the backlog is in doubt.

        The first one is the exception: it also says that no further order goes on the cart.
        """
        if isinstance(command, Stop | Go):
            trip = self._trip(command)
            if trip is None:
                return self.synchronised
            return None not in trip.orders and (trip.comparable or trip.unsent is not None)
        if isinstance(command, Load) and self.synchronised:
            # Whose solver finishes first is a matter of luck, not of policy.
            if trip := self._trip(command):
                return trip.comparable
            return command.stopgap == (not self.state.queue and self.state.awaited == "plan")
        return self.synchronised

    # Orders and plans

    def _submitted(self, orders: tuple[Order, ...], uptime: float) -> None:
        config, state = self.config, self.state
        for order in orders:
            order = located(order, config.layout)
            if reason := objection(order, config.layout, config.cart):
                self.notices.append(Held(order.id, reason))
                continue
            state.jobs += 1
            state.work[order.id] = Work(order, state.jobs, [line.quantity for line in order.lines])
            self._by_label[fit(order.id)] = order.id
            self._backlog.add(order.id, uptime)
        if state.next_window_at is None and config.demand.window_seconds:
            state.next_window_at = uptime + config.demand.window_seconds
        if state.doubt and not state.trips:
            state.check_at = uptime + SILENCE_SECONDS + config.planning.fill_seconds

    def _tick(self, uptime: float) -> None:
        state, due = self.state, uptime + INSTANT
        if state.fill_until is not None and state.fill_until <= due:
            state.fill_until = None
        if state.next_window_at is not None and state.next_window_at <= due:
            state.next_window_at = None
        if state.check_at is not None and state.check_at <= due:
            self._check_silence(uptime)

    def _plan_if_due(self, uptime: float) -> None:
        if plan := self._backlog.request(uptime):
            self.notices.append(plan)

    def _planned(self, result: Any) -> None:
        state = self.state
        awaited, state.awaited = state.awaited, None
        if awaited == "revision":
            if result is not None:
                self._backlog.adopt_revision(result)
            return
        if isinstance(result, list):
            self.notices.append(Cleared("planner"))
        elif result is None:
            self.notices.append(
                Alarm("planner", "no plan came in time; the quick batching rule (seed) was used")
            )
        else:
            self.notices.append(Alarm("policy", f"{result}; the quick batching rule (seed) was used"))
        self._backlog.adopt(result if isinstance(result, list) else self._backlog.quick_batches())
        if len(state.queue) >= len(state.idle):
            state.idle.sort()  # The plan expects pickers who start together to start in order of number.

    def _closed(self, order: str) -> None:
        work = self.state.work[order]
        if order in self.state.to_close:
            self.state.to_close.remove(order)
        elif order in self._backlog:
            self._backlog.remove(order)
        else:
            return
        line = work.rest.lines[0]
        where = f"aisle {line.aisle}, position {line.position}"
        reason = f"{line.quantity} of SKU {line.sku} at {where} could not be picked"
        if device := self._closed_to(work.rest):
            reason = f"{device} is out of service"
        self._end(Held(order, reason, work.tally("set aside at the station")))

    # Sending a trip

    def _next_of(self, picker: int, trip: Trip) -> Decision:
        unsent = trip.unsent
        if unsent is None:
            room = self.config.capacity - self._backlog.load(filter(None, trip.orders))
            for order in trip.intended:
                if order in self._backlog and self._backlog.load([order]) <= room:
                    load = self._load(picker, trip.number, len(trip.orders) + 1, order, trip.stopgap)
                    return Decision(load, trip.reason)
            unsent = self._visits(trip)
        if not unsent:
            return Decision(_go(picker, trip), "every stop has been sent")
        visit = unsent[0]
        work = self._work_in(trip, visit.slot)
        sku = fit(work.order.lines[visit.line - 1].sku) if work else ""
        place = visit.aisle, visit.up, visit.position
        stop = Stop(
            picker, trip.number, len(trip.visits) + 1, *place, visit.slot, visit.line, sku, visit.quantity
        )
        return Decision(stop, "next on the route" if work else "the route needs this aisle")

    def _load(self, picker: int, trip: int, slot: int, order: str, stopgap: bool) -> Load:
        work = self.state.work[order]
        return Load(picker, trip, slot, fit(order), work.job, sum(work.lacking), stopgap)

    def _visits(self, trip: Trip) -> list[Visit]:
        if None in trip.orders:
            return []
        cart = [self.state.work[order] for order in filter(None, trip.orders)]
        return visits_for(
            self.config.layout, [(work.order, work.lacking) for work in cart], self._closed_aisles()
        )

    def _loaded(self, load: Load, uptime: float) -> None:
        state, order = self.state, self._by_label.get(load.order)
        if order is not None and order not in self._backlog:
            order = None
        if order is None and state.doubt:
            state.doubt = "lost"
        elif state.doubt == "quiet":
            state.doubt = None
        trip = self._trip(load) or self._open_trip(load, uptime)
        trip.orders.append(order)
        if order is not None:
            self._backlog.remove(order)

    def _open_trip(self, load: Load, uptime: float) -> Trip:
        state, choice = self.state, self._backlog.next_batch()
        trip = Trip(load.trip, [], "", load.stopgap, self.sure_of(load), heard_at=uptime)
        if choice:
            trip.intended, trip.reason = choice.orders, choice.reason
        if load.slot != 1:  # We came in halfway through its orders.
            trip.orders.append(None)
        if load.picker in state.trips:
            self._settle(load.picker, uptime, failed=False)
        if load.picker in state.idle:
            state.idle.remove(load.picker)
        state.trips[load.picker] = trip
        state.last_trip = max(state.last_trip, load.trip)
        if state.check_at is None:
            state.check_at = uptime + SILENCE_SECONDS
        if state.totals.busy_since is None:
            state.totals.busy_since = uptime
        return trip

    def _stop_sent(self, stop: Stop, trip: Trip) -> None:
        visit = Visit(stop.aisle, stop.up, stop.position, stop.slot, stop.line, stop.quantity)
        if trip.unsent is None:
            trip.unsent = self._visits(trip)
        for index, ours in enumerate(trip.unsent):
            if (ours.slot, ours.line) == (visit.slot, visit.line):
                del trip.unsent[index]
                break
        trip.visits.append(visit)

    def _go_sent(self, trip: Trip, uptime: float) -> None:
        state = self.state
        trip.heard_at = uptime
        if trip.started_at is not None:
            trip.must_ask, trip.times_asked = False, trip.times_asked + 1
            return
        trip.started_at, trip.intended = uptime, []
        state.trips_since_plan += 1
        self._plan_if_due(uptime)


def _go(picker: int, trip: Trip) -> Go:
    return Go(picker, trip.number, len(trip.orders), len(trip.visits))
