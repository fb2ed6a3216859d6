"""What the conveyor's controller believes. Times are on the cell's uptime clock unless they say otherwise."""

from dataclasses import dataclass, field

from twin.cells.scanners import ScannerWatch
from twin.core.control import ControlState
from twin.core.goods import Goods
from twin.core.orders import Order


@dataclass(slots=True)
class Tote:
    """It waits until it is called at a ``source``, and is on the belts once seen ``at`` a point."""

    order: str = ""  # empty for a label that no order has
    line: int = 0
    attributes: dict[str, str] = field(default_factory=dict)
    priority: int = 0
    turn: int = 0  # rises with each step of any tote, and so puts queues back in order after a restart
    source: int = 0
    at: int = 0
    to: int = 0
    via: int = 0
    since: float = 0.0
    scan: int = 0
    first_seen_at: float = 0.0
    visited: int = 0  # how many of its rule's stations
    passed: list[int] = field(default_factory=list)  # points of a loop, in this lap
    lap_began_at: float = 0.0
    circled: bool = False
    laps: int = 0  # those that count
    mishap: str = ""  # why it may end at the wrong exit
    overtaken_at: float | None = None  # when a tote that was called after it was seen
    doubted: bool = False  # reports of it may have been lost
    repicks: int = 0
    kept: tuple[tuple[int, ...], tuple[int, ...]] | None = None  # its stations and exits before new rules


@dataclass(slots=True)
class Job:
    """An order. ``places`` says where each line's tote has ended, and ``failed`` which went wrong."""

    labels: list[str]
    places: list[str]
    left: int
    priority: int = 0
    failed: list[int] = field(default_factory=list)
    reason: str = ""
    begun: bool = False

    def tally(self, order: Order) -> list[Goods]:
        lines, failed = enumerate(zip(order.lines, self.places, strict=True)), set(self.failed)
        return [Goods(line.quantity if place and n not in failed else 0, place) for n, (line, place) in lines]


@dataclass(slots=True)
class Ask:
    """A scan that has no answer yet."""

    tote: int
    point: int
    label: str
    since: float


@dataclass(slots=True)
class Fading:
    """Some seconds, as they stood at a time."""

    seconds: float = 0.0
    at: float = 0.0


@dataclass(slots=True)
class Counts:
    totes_delivered: int = 0
    rejected: int = 0
    scans: int = 0
    no_reads: int = 0
    lane_full: int = 0
    failed_diverts: int = 0
    lost: int = 0
    repicked: int = 0
    late_decisions: int = 0


@dataclass(kw_only=True, slots=True)
class ConveyorState(ControlState):
    """Belts and exits go by name where the fact outlives the totes, since new keys may renumber them."""

    jobs: dict[str, Job] = field(default_factory=dict)
    totes: dict[str, Tote] = field(default_factory=dict)
    namesakes: dict[str, list[Tote]] = field(default_factory=dict)  # wait for their label to come free
    asks: list[Ask] = field(default_factory=list)
    turns: int = 0

    switched_off: dict[str, bool] = field(default_factory=dict)  # False once a gap has put that in doubt
    down: dict[str, int] = field(default_factory=dict)  # the condition of each belt that stands
    limits: dict[int, int] = field(default_factory=dict)  # as the PLC was told

    booked: dict[int, Fading] = field(default_factory=dict)  # by the keys in Leg.narrows
    delays: dict[int, Fading] = field(default_factory=dict)  # of the latest tote to reach each place
    took_at: dict[int, float] = field(default_factory=dict)  # when each exit or station last took a tote

    audit_at: float | None = None  # plant time
    reported_at: float = 0.0
    hindered_at: float = 0.0  # when a belt last stood, or was out of service
    unread_gone: int = 0  # totes that have left unread, and are not yet put down to an order
    unread_gone_at: float = 0.0
    inherited_at: float = 0.0
    stalled: bool = False
    watching_since: float | None = None  # while a watcher that joined midway finds its feet
    sought: str = ""  # a label that the incumbent has called, and our orders have yet to reach
    passed_over: int = 0
    # When, by which stations and to which exits: the totes that a watcher only assumes to have left.
    taken_for_gone: dict[str, tuple[float, tuple[int, ...], tuple[int, ...]]] = field(default_factory=dict)

    scanners: ScannerWatch = field(default_factory=ScannerWatch)
    counts: Counts = field(default_factory=Counts)
    exits: dict[str, int] = field(default_factory=dict)
    carried: dict[str, int] = field(default_factory=dict)
    transit_seconds: float = 0.0
    began_at: float | None = None  # plant time
    lead_seconds: float = 0.0  # from then until an exit could be busy
    last_delivery_at: float = 0.0  # plant time
