"""What the controller of an aisles cell remembers."""

from dataclasses import dataclass, field, replace
from typing import Literal

from twin.core.control import ControlState
from twin.core.durations import per_hour
from twin.core.goods import Goods, Tally
from twin.core.orders import Order


@dataclass(slots=True)
class Work:
    """An open order. ``lacking`` has the pieces still to pick for each line."""

    order: Order
    job: int
    lacking: list[int]
    failed_trips: int = 0

    @property
    def rest(self) -> Order:
        """The order without what has been picked."""
        if self.lacking == [line.quantity for line in self.order.lines]:
            return self.order
        lines = zip(self.order.lines, self.lacking, strict=True)
        return replace(self.order, lines=tuple(replace(line, quantity=left) for line, left in lines if left))

    def tally(self, place: str) -> Tally:
        picked = [line.quantity - left for line, left in zip(self.order.lines, self.lacking, strict=True)]
        return lambda order: [Goods(pieces, place if pieces else "") for pieces in picked]


@dataclass(slots=True)
class Queued:
    """A planned batch. It is ``broken`` once an order has left it."""

    orders: list[str]
    priority: int
    broken: bool = False


@dataclass(slots=True)
class Visit:
    """A stop. ``confirmed_at`` is in uptime."""

    aisle: int
    up: bool
    position: int
    slot: int = 0
    line: int = 0
    quantity: int = 0
    confirmed_at: float | None = None


@dataclass(slots=True)
class Trip:
    """``orders`` is by slot, with None for one that we were never given. Times are in uptime."""

    number: int
    intended: list[str]
    reason: str
    stopgap: bool
    comparable: bool
    orders: list[str | None] = field(default_factory=list)
    unsent: list[Visit] | None = None
    visits: list[Visit] = field(default_factory=list)
    started_at: float | None = None
    heard_at: float = 0.0
    confirmed: int = 0
    pick_seconds: float = 0.0
    must_ask: bool = False
    times_asked: int = 0


@dataclass(slots=True)
class Totals:
    completed: int = 0
    lines_picked: int = 0
    short_picks: int = 0
    trips: int = 0
    stopgap_trips: int = 0
    abandoned_trips: int = 0
    walk_seconds: float = 0.0
    delay_seconds: float = 0.0
    busy_seconds: float = 0.0
    busy_since: float | None = None
    idle_since: float | None = None  # plant time

    def kpis(self, now: float, uptime: float) -> dict[str, float]:
        """The rate leaves out the pauses between trips, but not a stop, nor a pause that still lasts."""
        busy, standstill = self.busy_seconds, max(0.0, now - uptime)
        if self.busy_since is not None:
            busy += max(0.0, uptime - self.busy_since)
        elif self.idle_since is not None:
            standstill = max(standstill, now - self.idle_since)
        orders = max(1, self.completed)
        return {
            "orders_per_hour": per_hour(self.completed, busy + standstill),
            "busy_seconds": busy,
            "walk_seconds_per_order": self.walk_seconds / orders,
            "delay_seconds_per_order": self.delay_seconds / orders,
            "lines_picked": self.lines_picked,
            "short_picks": self.short_picks,
            "trips": self.trips,
            "stopgap_trips": self.stopgap_trips,
            "abandoned_trips": self.abandoned_trips,
        }


@dataclass(kw_only=True, slots=True)
class AislesState(ControlState):
    """An open order is in ``unplanned``, in ``queue``, on one of the ``trips``, or in ``to_close``.

    ``doubt`` is for shadow mode: "lost" until the floor has gone quiet, then "quiet" until the incumbent
    starts on orders that we know.
    """

    seed: int
    work: dict[str, Work] = field(default_factory=dict)
    unplanned: list[str] = field(default_factory=list)
    queue: list[Queued] = field(default_factory=list)
    trips: dict[int, Trip] = field(default_factory=dict)
    to_close: list[str] = field(default_factory=list)
    idle: list[int] = field(default_factory=list)
    away: list[int] = field(default_factory=list)
    jobs: int = 0
    last_trip: int = 0
    plans: int = 0
    awaited: Literal["plan", "revision"] | None = None
    trips_since_plan: int = 0
    fill_until: float | None = None
    check_at: float | None = None
    next_window_at: float | None = None
    doubt: Literal["lost", "quiet"] | None = None
    totals: Totals = field(default_factory=Totals)
