"""What the miniload's controller believes. Times are on the cell's uptime clock unless they say otherwise."""

import enum
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.signals import CraneStatus, Job, Pick, Position
from twin.cells.miniload.stock import opening_stock
from twin.cells.setup import Setup
from twin.core.control import ControlState
from twin.core.orders import Order
from twin.core.tags import fit
from twin.planning.slotting.classes import zone_sizes
from twin.planning.slotting.rack import Slot


class Place(enum.IntEnum):
    RACK = 0
    OUT = 1  # on the crane or at a pick position
    INFEED = 2
    MISSING = 3


@dataclass(slots=True)
class Tray:
    """A tray that is out keeps its ``slot`` until it stands in another, so it can always go back."""

    aisle: int
    height: int
    abc: str
    slot: Slot | None
    place: Place = Place.RACK
    since: float = 0.0  # when it went missing, or reached the infeed
    skus: list[str] = field(default_factory=list)  # as a tag holds them
    received: bool = False  # it came by the infeed, so no stock table need list it


@dataclass(slots=True)
class Aisle:
    """``job`` and ``pick`` are the commands whose end has not been reported."""

    number: int
    zones: dict[str, int]
    crane: CraneStatus | None = None
    crane_heard_at: float = 0.0
    step_began_at: float | None = None  # plant time; None if the step cannot be timed
    job: Job | None = None
    job_began_at: float | None = None
    between_seconds: float = 0.0
    repeat_job: bool = False
    resting: bool = False  # the crane refused a job, and gets no other before the next audit
    jammed_at: float | None = None  # since when trays without a slot have kept the crane from working
    just_put_away: bool = False
    latest_position: int = Position.RIGHT
    pick: Pick | None = None
    pick_number: int = 0
    pick_sent_at: float = 0.0
    repeat_pick: bool = False
    blocked: list[Slot] = field(default_factory=list)  # by something without a label
    unread: list[Slot] = field(default_factory=list)  # the PLC's windows, while our record is in doubt
    wants_survey: bool = False
    expected_since: float | None = 0.0  # its crane's first report; a late watcher expects none
    out_since: float | None = None  # when it was taken out of service


@dataclass(slots=True)
class Need:
    """An order line that is not yet picked in full."""

    sku: str
    quantity: int
    tray: int
    empty_picks: int = 0


@dataclass(slots=True)
class Carton:
    """An open order. ``needs`` are keyed by line number; ``trouble`` is why it is to be set aside."""

    id: str
    label: str
    lines: int
    priority: int
    batch: int
    place: int
    needs: dict[int, Need]
    trouble: str = ""
    short: dict[int, int] = field(default_factory=dict)  # what each line lacked when it was given up
    touched: bool = False  # a picker has been shown one of its lines
    cancelled: bool = False  # its order has ended, and the empty carton has yet to leave


@dataclass(slots=True)
class Batch:
    """Orders may join it until a crane has set out."""

    number: int = 0
    orders: int = 0
    lines: int = 0
    lowest_priority: int = 0
    begun: bool = True


@dataclass(slots=True)
class Doubt:
    """A watcher knows the open orders again once the batches before ``first_whole_batch`` have left."""

    first_whole_batch: int | None = None


@dataclass(slots=True)
class Counts:
    lines_picked: int = 0
    trays_fetched: int = 0
    dual_cycles: int = 0
    single_cycles: int = 0
    putaways: int = 0
    slot_faults: int = 0
    short_picks: int = 0


@dataclass(kw_only=True, slots=True)
class MiniloadState(ControlState):
    seed: int
    aisles: list[Aisle]
    trays: dict[int, Tray]
    unplaced: list[str]

    waiting: deque[Order] = field(default_factory=deque)
    cartons: dict[str, Carton] = field(default_factory=dict)
    batch: Batch = field(default_factory=Batch)
    # Labels, and whether the command has been sent. They leave when the PLC confirms.
    opening: dict[str, bool] = field(default_factory=dict)
    closing: dict[str, bool] = field(default_factory=dict)
    doubt: Doubt | None = None
    queue_known_from: int | None = None  # a late watcher has seen orders opened down to this priority

    clear_at: float | None = None  # while clearing: when the last pick of an earlier journal is over
    audit_at: float | None = None  # plant time
    alarms: list[str] = field(default_factory=list)
    counts: Counts = field(default_factory=Counts)
    dual_seconds: float = 0.0
    between_seconds: float = 0.0
    first_open_at: float | None = None  # plant time
    last_pick_at: float = 0.0  # plant time


def start(setup: Setup[MiniloadConfig]) -> MiniloadState:
    config = setup.config
    stock = opening_stock(config, setup.orders)
    trays = {}
    for tray in stock.trays:
        slot = Slot(tray.face, tray.column, tray.level)
        trays[tray.number] = Tray(tray.aisle, tray.height, tray.abc, slot, skus=list(map(fit, tray.skus)))
    return MiniloadState(
        seed=setup.random("policies").getrandbits(32),
        aisles=[Aisle(number, zones) for number, zones in enumerate(class_zones(config, trays.values()), 1)],
        trays=trays,
        unplaced=list(stock.unplaced),
    )


def class_zones(config: MiniloadConfig, trays: Iterable[Tray]) -> list[dict[str, int]]:
    """For each aisle, how many slots each class gets."""
    needed: list[Counter[str]] = [Counter() for _ in range(config.aisles)]
    slots, dedicated = config.rack().size, config.storage == "turnover"
    for tray in trays:
        if needed[tray.aisle - 1].total() + tray.height <= slots:  # a full rack leaves trays without a slot
            needed[tray.aisle - 1][tray.abc] += tray.height
    compact = config.compact_zones
    return [zone_sizes(each or {"": 1}, slots, dedicated=dedicated, compact=compact) for each in needed]
