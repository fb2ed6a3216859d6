"""What the sorter's controller believes. Times are on the cell's uptime clock unless they say otherwise."""

import enum
from collections import deque
from dataclasses import dataclass, field

from twin.cells.scanners import ScannerWatch
from twin.cells.sorter.holding import Holding
from twin.core.control import ControlState


class Place(enum.IntEnum):
    """Where a tote was last known to be."""

    PICKED = 0
    UPSTREAM = 1  # released or rejected: on its way to the merge
    MERGED = 2  # past scanner 1
    SCANNED = 3  # past scanner 2, and going round
    DIVERTING = 4


@dataclass(slots=True)
class Tote:
    order: str
    place: Place = Place.PICKED
    since: float = 0.0
    seen: bool = False
    repicks: int = 0


@dataclass(slots=True)
class Job:
    """An order at the sorter. ``label`` is its id, shortened if need be to fit a tag."""

    id: str
    label: str
    size: int
    priority: int = 0
    site_barcodes: list[str] = field(default_factory=list)
    barcodes: list[str] = field(default_factory=list)  # those picked so far
    wave: int = 0
    rank: int = 0  # position of its last tote at the upstream scanner; 0 if unknown
    seen: int = 0
    sent: int = 0  # sorted, or on the way to its lane
    confirmed: int = 0
    eligible_at: float | None = None
    lane: int = 0
    had_lane: bool = False


@dataclass(slots=True)
class Passage:
    """One trip of a tote along the diverters. ``lane`` is None until we have answered."""

    barcode: str
    scanned_at: float  # plant time
    since: float
    lane: int | None = None
    counted: bool = False  # whether it is part of its job's ``sent``


@dataclass(slots=True)
class Lane:
    """``claims`` holds the order being filled, then those that follow it if all goes well."""

    claims: list[str] = field(default_factory=list)
    inbound: list[int] = field(default_factory=list)
    refusing_since: float | None = None
    refusals: int = 0


@dataclass(slots=True)
class WaveRecord:
    number: int
    orders: list[str] = field(default_factory=list)
    totes: int = 0
    staged: bool = False
    had_lane: int = 0
    picked_at: float = -1.0  # plant time


@dataclass(slots=True)
class Doubt:
    """A watcher that joined midway, or missed something, is finding its feet."""

    first_whole_wave: int | None = None
    picks_match: bool = False
    new_totes_arrived: bool = False
    stranger_at: float = 0.0


@dataclass(slots=True)
class Counts:
    sorted: int = 0
    passes: int = 0
    recirculated: int = 0
    rejected: int = 0
    no_reads: int = 0
    refused: int = 0
    late: int = 0
    repicked: int = 0
    bypassed: int = 0
    stalls: int = 0
    waves: int = 0


@dataclass(kw_only=True, slots=True)
class SorterState(ControlState):
    lanes: list[Lane]
    backlog: deque[Job] = field(default_factory=deque)
    jobs: dict[str, Job] = field(default_factory=dict)
    totes: dict[str, Tote] = field(default_factory=dict)
    passages: dict[int, Passage] = field(default_factory=dict)
    last_tracked: int = 0
    reported_at: float = 0.0  # plant time of the latest report
    belt_cleared_to: float = 0.0  # when the tote that scanner 2 last read had merged

    next_wave: WaveRecord = field(default_factory=lambda: WaveRecord(1))
    latest_wave: WaveRecord = field(default_factory=lambda: WaveRecord(0))
    unsent: int = 0  # released totes that are not yet on the way to a lane
    upstream: list[str] = field(default_factory=list)  # barcodes in the order of the upstream scanner
    upstream_scans: int = 0

    audit_at: float | None = None  # plant time
    progress_at: float = 0.0
    queued_at: float | None = None  # when scanner 1 last said that totes wait, if that is its last word
    drained_at: float = 0.0  # when nothing was last known to wait at the induction
    overdue: bool = False
    stalled: bool = False
    scanners: ScannerWatch = field(default_factory=ScannerWatch)
    late_lead: int = 0  # late answers less timely ones, since a tote was last sorted; never below 0
    late_since: float = 0.0  # when that lead began
    to_evict: int = 0
    to_repick: list[str] = field(default_factory=list)
    to_close: dict[str, str] = field(default_factory=dict)
    doubt: Doubt | None = None
    holding: Holding | None = None  # with `expected` in place of the backlog: of a shadow that sees no picks
    expected: dict[str, Job] = field(default_factory=dict)
    old_orders: list[str] = field(default_factory=list)  # of an earlier journal, which we have given up

    counts: Counts = field(default_factory=Counts)
    first_release_at: float | None = None  # plant time
    last_divert_at: float = 0.0  # plant time
