"""What the conveyor's PLC logic remembers of totes, points, belts and loops."""

import math
from collections import deque
from dataclasses import dataclass, field

from twin.cells.conveyor.network import Belt, Point
from twin.cells.conveyor.signals import Condition


@dataclass(slots=True, eq=False)
class Record:
    label: str = ""
    number: int = 0
    asked_at: int = 0
    asked_about: str = ""
    answered: bool = True
    wait_until: float = -math.inf
    late: int = 0  # diverts passed without the answer
    to: int = 0
    via: int = 0
    loop: int = 0  # the loop in whose count it is
    due_at: float = 0.0
    entered_on: float = 0.0  # by the PLC's clock; other times are the belts' own


@dataclass(slots=True, eq=False)
class PointMemory:
    point: Point
    plain: bool  # its stop can stay open
    outs: list["BeltMemory"] = field(default_factory=list)
    queue: list["BeltMemory"] = field(default_factory=list)
    granted: "BeltMemory | None" = None
    wanted: "BeltMemory | None" = None
    chosen: "BeltMemory | None" = None
    unanswered: bool = False  # whether the granted tote goes without its answer
    crossing: bool = False
    set_for: "BeltMemory | None" = None
    set_at: float = -math.inf
    looks_at: float = -math.inf
    read: str | None = None
    expected: deque[str] = field(default_factory=deque)


@dataclass(slots=True, eq=False)
class BeltMemory:
    belt: Belt
    start: PointMemory
    end: PointMemory
    records: deque[Record] = field(default_factory=deque)
    at_stop: bool = False
    entry_covered: bool = False
    is_open: bool = False
    moved_at: float = -math.inf  # when a tote last left, or reached the stop, or was let go
    left_at: float = -math.inf
    condition: Condition = Condition.RUNNING
    in_service: bool = True


@dataclass(slots=True)
class LoopMemory:
    limit: int = 0
    totes: int = 0
    waiting: deque[BeltMemory] = field(default_factory=deque)
