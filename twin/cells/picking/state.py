"""What a picking cell's controller believes."""

from collections import deque
from dataclasses import dataclass, field

from twin.cells.picking.stock import Stock
from twin.core.control import ControlState
from twin.core.goods import Goods, Tally
from twin.core.orders import Order


@dataclass(frozen=True, slots=True)
class Pick:
    """What one line still needs, and where that is."""

    sku: str
    quantity: int
    zone: int
    position: int


@dataclass(slots=True, eq=False)
class Job:
    """An order at the cell. ``picks`` is keyed by line, from 1; ``label`` is the id as it fits a tag."""

    id: str
    label: str
    picks: dict[int, Pick]
    priority: int = 0
    attempt: int = 1
    foreign: bool = False  # an incumbent's order that we were never given
    passed: bool = False  # an incumbent has taken a younger order
    assigned: bool = False  # whether the terminals have been told its slot
    unsent: list[int] = field(default_factory=list)
    missing: dict[int, int] = field(default_factory=dict)
    confirmed: list[int] = field(default_factory=list)  # the lines that a picker has confirmed

    def tally(self, place: str, finished: bool = False) -> Tally:
        """A line that is not among its picks was completed by an earlier attempt."""
        lacking = {
            line: self.missing.get(line, 0 if finished or line in self.confirmed else pick.quantity)
            for line, pick in self.picks.items()
        }

        def by_line(order: Order) -> list[Goods]:
            done = (line.quantity - lacking.get(number, 0) for number, line in enumerate(order.lines, 1))
            return [Goods(pieces, place if pieces else "") for pieces in done]

        return by_line


@dataclass(slots=True)
class Batch:
    """``jobs`` is keyed by slot."""

    jobs: dict[int, Job] = field(default_factory=dict)
    sealed: bool = False  # it has been released once, and its orders are final
    released: bool = False  # false again while it is sent a second time
    refusals: int = 0  # how often it was asked for again, with no message known to be lost
    picked: int = 0
    position: int = 0  # where it was last heard of

    @property
    def stops(self) -> int:
        return sum(len(job.picks) for job in self.jobs.values())

    @property
    def shorts(self) -> int:
        return sum(len(job.missing) for job in self.jobs.values())

    def positions(self, zone: int = 1) -> list[int]:
        """Where each of its stops in a zone is."""
        return [
            pick.position for job in self.jobs.values() for pick in job.picks.values() if pick.zone == zone
        ]


@dataclass(slots=True)
class Picker:
    """Where a picker last confirmed, and the picks since the last timing notice."""

    present: bool = True
    batch: int = 0
    position: int = 0
    timed: int = 0
    predicted_seconds: float = 0.0
    observed_seconds: float = 0.0


@dataclass(slots=True)
class Doubt:
    """A watcher that joined midway, or missed something, is finding its place among the orders."""

    first_batch: int | None = None  # from this one on, we have seen and recognised every order
    between_plans: bool = False
    clean_plan: bool = False  # the incumbent's latest plan was made with nothing that we do not know


@dataclass(slots=True)
class Counts:
    batches: int = 0
    lines_picked: int = 0
    short_picks: int = 0
    repicked: int = 0


@dataclass(kw_only=True, slots=True)
class PickingState(ControlState):
    stock: Stock
    pickers: list[Picker]
    waiting: deque[Job] = field(default_factory=deque)
    planned: list[list[str]] = field(default_factory=list)  # labels of waiting orders, batch by batch
    plan_reason: str = ""
    batches: dict[int, Batch] = field(default_factory=dict)

    called: int = 0  # the batch that the terminals wait for, if any
    accepted: int = 0
    finished: int = 0
    stops_confirmed: int = 0  # as they come; the counts wait for the end of a batch
    terminals_lost: bool = False
    doubt: Doubt | None = None

    counts: Counts = field(default_factory=Counts)
    first_release_at: float | None = None
    last_finish_at: float = 0.0
