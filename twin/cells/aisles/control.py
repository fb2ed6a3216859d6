"""Gives each free picker the next batch, follows the confirmations, and plans again what was not picked."""

import math
from collections.abc import Iterator
from typing import Any

from twin.cells.aisles.backlog import Backlog
from twin.cells.aisles.config import AislesConfig
from twin.cells.aisles.demand import located
from twin.cells.aisles.signals import Close, Go, Load, Picked, Presence, Status, Stop
from twin.cells.aisles.state import AislesState, Trip, Visit, Work
from twin.cells.aisles.tracking import distance, visits_for, walk_before
from twin.core.control import (
    Alarm,
    Cancel,
    Cancelled,
    Cleared,
    Completed,
    Control,
    Decision,
    Gap,
    Held,
    Input,
    Planned,
    Submit,
    Tick,
    Timing,
)
from twin.core.orders import Order
from twin.core.signals import Message
from twin.core.tags import fit
from twin.planning.batching.problem import objection

_TRIPS_PER_ORDER = 3
_SILENCE_SECONDS = 300.0
_UNANSWERED_ASKS = 3
_INSTANT = 1e-6


class AislesControl(Control[AislesConfig, AislesState]):
    def __init__(self, config: AislesConfig, state: AislesState) -> None:
        super().__init__(config, state)
        self._backlog = Backlog(config, state)
        self._by_label = {fit(order): order for order in state.work}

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
            case Cancel(order) if order in self._backlog and self._is_untouched(order):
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
            yield Decision(Close(fit(order)), f"still incomplete after {_TRIPS_PER_ORDER} trips")
        if state.idle and not sending and (choice := self._backlog.next_batch()):
            for picker in state.idle:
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

    def kpis(self, now: float) -> dict[str, float]:
        return self.state.totals.kpis(self.state.uptime(now))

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
            state.check_at = uptime + _SILENCE_SECONDS + config.planning.fill_seconds

    def _is_untouched(self, order: str) -> bool:
        work = self.state.work[order]
        return work.rest is work.order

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
            self.notices.append(Alarm("planner", "no plan came in time; the seed rule decided"))
        else:
            self.notices.append(Alarm("policy", f"{result}; the seed rule decided"))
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
        self._end(Held(order, f"{line.quantity} of SKU {line.sku} at {where} could not be picked"))

    def _end(self, notice: Completed | Held | Cancelled) -> None:
        del self.state.work[notice.order]
        self._by_label.pop(fit(notice.order), None)
        self.notices.append(notice)

    # Sending a trip

    def _trip(self, message: Load | Stop | Go | Picked | Status) -> Trip | None:
        trip = self.state.trips.get(message.picker)
        return trip if trip is not None and trip.number == message.trip else None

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
        return visits_for(self.config.layout, [(work.order, work.lacking) for work in cart])

    def _work_in(self, trip: Trip, slot: int) -> Work | None:
        order = trip.orders[slot - 1] if 1 <= slot <= len(trip.orders) else None
        return None if order is None else self.state.work[order]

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
            state.check_at = uptime + _SILENCE_SECONDS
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

    # Following a trip

    def _picked(self, picked: Picked, uptime: float) -> None:
        trip = self._trip(picked)
        if trip is None or not 1 <= picked.stop <= len(trip.visits):
            return
        visit, totals = trip.visits[picked.stop - 1], self.state.totals
        if visit.confirmed_at is not None or not visit.slot:
            return
        seconds = picked.milliseconds / 1000
        if not trip.times_asked:  # A repeated confirmation is old news.
            walk = walk_before(trip, picked.stop, uptime - seconds)
            self.notices.append(Timing("picking", self.config.pick_seconds, seconds, walk))
        visit.confirmed_at = trip.heard_at = uptime
        trip.confirmed += 1
        trip.pick_seconds += seconds
        totals.lines_picked += 1
        totals.short_picks += picked.quantity < visit.quantity
        if (work := self._work_in(trip, visit.slot)) and 1 <= visit.line <= len(work.lacking):
            work.lacking[visit.line - 1] = max(0, work.lacking[visit.line - 1] - picked.quantity)

    def _status(self, status: Status, uptime: float) -> None:
        state, picker = self.state, status.picker
        state.last_trip = max(state.last_trip, status.trip)
        self.notices.append(Cleared(f"terminal-{picker}"))
        if trip := self._trip(status):
            trip.heard_at = uptime
            if status.presence == Presence.ON_TRIP:
                trip.times_asked = 0
                return
            if status.confirmed > trip.confirmed and state.doubt is None:
                self._ask(picker, uptime)  # Planning its orders again could pick them twice.
                return
            self._count(trip, status, uptime)
            self._settle(picker, uptime, failed=status.presence == Presence.READY)
        elif picker in state.trips:
            return  # From before the terminal got its present trip.
        for presence, pickers in ((Presence.READY, state.idle), (Presence.AWAY, state.away)):
            if status.presence == presence and picker not in pickers:
                pickers.append(picker)
            elif status.presence != presence and picker in pickers:
                pickers.remove(picker)

    def _count(self, trip: Trip, status: Status, uptime: float) -> None:
        config, totals = self.config, self.state.totals
        totals.trips += 1
        totals.stopgap_trips += trip.stopgap
        if trip.started_at is None or trip.confirmed < sum(visit.slot > 0 for visit in trip.visits):
            totals.abandoned_trips += 1
            return
        walk = distance(config.layout, trip.visits) * config.walk_seconds
        work = config.load_seconds + walk + trip.pick_seconds + config.unload_seconds
        totals.walk_seconds += walk
        totals.delay_seconds += uptime - trip.started_at - work

    def _settle(self, picker: int, uptime: float, failed: bool) -> None:
        """Completes a trip's orders, and puts back those that still lack something."""
        state = self.state
        for order in filter(None, self._drop_trip(picker, uptime).orders):
            work = state.work[order]
            work.failed_trips += failed
            if not any(work.lacking):
                state.totals.completed += 1
                self._end(Completed(order))
            elif work.failed_trips >= _TRIPS_PER_ORDER:
                state.to_close.append(order)
            else:
                self._backlog.add(order, uptime)

    def _drop_trip(self, picker: int, uptime: float) -> Trip:
        state, totals = self.state, self.state.totals
        trip = state.trips.pop(picker)
        if not state.trips and totals.busy_since is not None:
            totals.busy_seconds, totals.busy_since = totals.busy_seconds + uptime - totals.busy_since, None
            state.check_at = uptime + _SILENCE_SECONDS if state.doubt else None
        return trip

    # Silence and gaps

    def _ask(self, picker: int, uptime: float) -> None:
        trip = self.state.trips[picker]
        if trip.times_asked < _UNANSWERED_ASKS:
            trip.must_ask = True
        elif uptime - trip.heard_at >= _SILENCE_SECONDS - _INSTANT:
            # The goods may be on the cart, so a second picker must not be sent for them.
            reason = f"terminal {picker} does not say what became of trip {trip.number}; check its cart"
            self.notices.append(Alarm(f"terminal-{picker}", reason))
            for order in filter(None, self._drop_trip(picker, uptime).orders):
                self._end(Held(order, reason))

    def _tick(self, uptime: float) -> None:
        state, due = self.state, uptime + _INSTANT
        if state.fill_until is not None and state.fill_until <= due:
            state.fill_until = None
        if state.next_window_at is not None and state.next_window_at <= due:
            state.next_window_at = None
        if state.check_at is None or state.check_at > due:
            return
        state.check_at = uptime + _SILENCE_SECONDS if state.trips else None
        if state.doubt and not state.trips:  # The incumbent has nothing to do, so it has done our orders.
            for order in self._backlog.orders():
                self._backlog.remove(order)
                self._end(Cancelled(order))
            state.doubt, state.away = "quiet", []
        for picker, trip in list(state.trips.items()):
            if trip.heard_at + _SILENCE_SECONDS <= due:
                if state.doubt:
                    self._forget(picker, uptime)
                else:
                    self._ask(picker, uptime)

    def _gap(self, watching: bool, uptime: float) -> None:
        state = self.state
        state.idle = []  # They may have been sent out since; each will say where it is.
        if watching:
            state.doubt = "lost"
            for picker in list(state.trips):
                self._forget(picker, uptime)
            state.check_at = uptime + _SILENCE_SECONDS
        for trip in state.trips.values():
            trip.must_ask, trip.times_asked = trip.started_at is not None, 0

    def _forget(self, picker: int, uptime: float) -> None:
        for order in filter(None, self._drop_trip(picker, uptime).orders):
            self._end(Cancelled(order))


def _go(picker: int, trip: Trip) -> Go:
    return Go(picker, trip.number, len(trip.orders), len(trip.visits))
