"""Holds the aisles' controller to three trips for an order, and finds idle pickers and needless asking."""

from dataclasses import dataclass, field
from typing import ClassVar

from twin.cells.aisles.model import AislesModel
from twin.cells.aisles.signals import Close, Go, Load, Picked, Presence, Status, Stop
from twin.cells.conduct import Conduct

# As docs/cells/aisles.md promises them.
_TRIPS = 3
_SILENCE_SECONDS = 300.0


@dataclass(slots=True)
class _Trip:
    number: int
    heard_at: float
    loads: list[Load] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)
    lacking: dict[int, int] = field(default_factory=dict)  # pieces, by slot
    confirmed: int = 0
    started: bool = False


@dataclass(slots=True)
class _Short:
    """An order that has come back incomplete."""

    since: float
    job: int
    trips: int = 0


class AislesConduct(Conduct[AislesModel]):
    alarm_causes: ClassVar = {"terminal": ()}

    def __init__(self, model: AislesModel, leeway_seconds: float) -> None:
        super().__init__(model, leeway_seconds)
        self.gathering_seconds = model.config.planning.fill_seconds
        self._trips: dict[int, _Trip] = {}
        self._ready: dict[int, float] = {}
        self._short: dict[str, _Short] = {}
        self._number = 0
        self._loaded_at = 0.0
        self.handlers |= {
            Load: self._load,
            Stop: self._stop,
            Go: self._go,
            Close: self._close,
            Picked: self._picked,
            Status: self._status,
        }

    def ready_since(self) -> float | None:
        return max(self._loaded_at, min(self._ready.values())) if self._ready else None

    def _trip(self, message: Load | Stop | Go | Picked | Status) -> _Trip | None:
        trip = self._trips.get(message.picker)
        return trip if trip is not None and trip.number == message.trip else None

    def _load(self, load: Load, now: float) -> None:
        if (trip := self._trip(load)) is None:
            self.count("trip", load.trip, self._number + 1, self._loaded_at)
            trip = self._trips[load.picker] = _Trip(load.trip, now)
            self._number, self._loaded_at = load.trip, now
            self._ready.pop(load.picker, None)
        trip.loads.append(load)
        trip.lacking[load.slot] = load.pieces
        if (short := self._short.get(load.order)) and short.job == load.job and short.trips >= _TRIPS:
            self.lapse("setting", f"order {load.order} was sent out after {_TRIPS} short trips", short.since)

    def _stop(self, stop: Stop, now: float) -> None:
        if (trip := self._trip(stop)) is not None:
            trip.stops.append(stop)
            self.count(f"trip {stop.trip}: stop", stop.stop, len(trip.stops))

    def _go(self, go: Go, now: float) -> None:
        if (trip := self._trip(go)) is None:
            self.lapse("needless", f'"{go}" came, and the picker has no such trip', self.oldest_open_at, now)
            return
        silent_seconds = now - trip.heard_at
        if not trip.started:
            slots = [load.slot for load in trip.loads]
            if slots != list(range(1, go.orders + 1)) or len(trip.stops) != go.stops:
                self.lapse(
                    "numbering", f"trip {go.trip} does not have the loads and stops that its go counts"
                )
        elif self.leeway_seconds < silent_seconds < _SILENCE_SECONDS - self.early_seconds:
            detail = f'"{go}" came again, though the terminal had spoken {silent_seconds:.0f} s before'
            self.lapse("needless", detail, calm_from=trip.heard_at)
        trip.started, trip.heard_at = True, now

    def _picked(self, report: Picked, now: float) -> None:
        if (trip := self._trip(report)) is not None and trip.confirmed < report.stop <= len(trip.stops):
            trip.heard_at, trip.confirmed = now, report.stop
            if (slot := trip.stops[report.stop - 1].slot) in trip.lacking:
                trip.lacking[slot] -= report.quantity

    def _status(self, status: Status, now: float) -> None:
        if (trip := self._trip(status)) is not None:
            trip.heard_at = now
            if status.presence != Presence.ON_TRIP:
                self._unload(self._trips.pop(status.picker), status.presence == Presence.READY, now)
        if status.presence == Presence.READY:
            self._ready.setdefault(status.picker, now)
        else:
            self._ready.pop(status.picker, None)

    def _unload(self, trip: _Trip, tried: bool, now: float) -> None:
        """A trip that the picker broke off does not count against its orders."""
        for load in trip.loads:
            if trip.lacking[load.slot] <= 0:
                self._short.pop(load.order, None)
                continue
            if (short := self._short.get(load.order)) is None or short.job != load.job:
                short = self._short[load.order] = _Short(now, load.job)
            short.trips += tried

    def _close(self, command: Close, now: float) -> None:
        if (short := self._short.pop(command.order, None)) is None:
            self.lapse("needless", f"order {command.order} was given up, and had not come back short", 0.0)
        elif short.trips < _TRIPS:
            detail = f"order {command.order} was given up after {short.trips} of its {_TRIPS} trips"
            self.lapse("setting", detail, short.since)
