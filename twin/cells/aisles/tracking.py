"""Follows each trip through its confirmations, and puts back what was not picked. It decides nothing."""

from twin.cells.aisles.backlog import Backlog
from twin.cells.aisles.config import AislesConfig
from twin.cells.aisles.routes import distance, walk_before
from twin.cells.aisles.signals import Go, Load, Picked, Presence, Status, Stop
from twin.cells.aisles.state import AislesState, Trip, Work
from twin.core.control import Alarm, Cancelled, Cleared, Completed, Control, Held, Timing
from twin.core.durations import INSTANT
from twin.core.tags import fit

TRIPS_PER_ORDER = 3
SILENCE_SECONDS = 300.0
_UNANSWERED_ASKS = 3


class Tracker(Control[AislesConfig, AislesState]):
    """The half of the controller that keeps its beliefs about pickers and carts true."""

    def __init__(self, config: AislesConfig, state: AislesState) -> None:
        super().__init__(config, state)
        self._backlog = Backlog(config, state)
        self._by_label = {fit(order): order for order in state.work}

    def _trip(self, message: Load | Stop | Go | Picked | Status) -> Trip | None:
        trip = self.state.trips.get(message.picker)
        return trip if trip is not None and trip.number == message.trip else None

    def _work_in(self, trip: Trip, slot: int) -> Work | None:
        order = trip.orders[slot - 1] if 1 <= slot <= len(trip.orders) else None
        return None if order is None else self.state.work[order]

    def _end(self, notice: Completed | Held | Cancelled) -> None:
        del self.state.work[notice.order]
        self._by_label.pop(fit(notice.order), None)
        self.notices.append(notice)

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
                self._end(Completed(order, "station"))
            elif work.failed_trips >= TRIPS_PER_ORDER:
                state.to_close.append(order)
            else:
                self._backlog.add(order, uptime)

    def _drop_trip(self, picker: int, uptime: float) -> Trip:
        state, totals = self.state, self.state.totals
        trip = state.trips.pop(picker)
        if not state.trips and totals.busy_since is not None:
            totals.busy_seconds, totals.busy_since = totals.busy_seconds + uptime - totals.busy_since, None
            totals.idle_since = uptime + state.stopped_seconds
            state.check_at = uptime + SILENCE_SECONDS if state.doubt else None
        return trip

    # Silence and gaps

    def _check_silence(self, uptime: float) -> None:
        state, due = self.state, uptime + INSTANT
        state.check_at = uptime + SILENCE_SECONDS if state.trips else None
        if state.doubt and not state.trips:  # The incumbent has nothing to do, so it has done our orders.
            for order in self._backlog.orders():
                self._backlog.remove(order)
                self._end(Cancelled(order))
            state.doubt, state.away = "quiet", []
        for picker, trip in list(state.trips.items()):
            if trip.heard_at + SILENCE_SECONDS <= due:
                if state.doubt:
                    self._forget(picker, uptime)
                else:
                    self._ask(picker, uptime)

    def _ask(self, picker: int, uptime: float) -> None:
        trip = self.state.trips[picker]
        if trip.times_asked < _UNANSWERED_ASKS:
            trip.must_ask = True
        elif uptime - trip.heard_at >= SILENCE_SECONDS - INSTANT:
            # The goods may be on the cart, so a second picker must not be sent for them.
            reason = f"terminal {picker} does not say what became of trip {trip.number}; check its cart"
            self.notices.append(Alarm(f"terminal-{picker}", reason))
            for order in filter(None, self._drop_trip(picker, uptime).orders):
                self._end(Held(order, reason, self.state.work[order].tally(f"cart of picker {picker}")))

    def _gap(self, watching: bool, uptime: float) -> None:
        state = self.state
        state.idle = []  # They may have been sent out since; each will say where it is.
        if watching:
            state.doubt = "lost"
            for picker in list(state.trips):
                self._forget(picker, uptime)
            state.check_at = uptime + SILENCE_SECONDS
        for trip in state.trips.values():
            trip.must_ask, trip.times_asked = trip.started_at is not None, 0

    def _forget(self, picker: int, uptime: float) -> None:
        for order in filter(None, self._drop_trip(picker, uptime).orders):
            self._end(Cancelled(order))
