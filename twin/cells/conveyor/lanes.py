"""The physical state of a conveyor's belts and points. Times are on the clock of its motion."""

import math
from collections import deque
from dataclasses import dataclass, field

from twin.cells.conveyor.checks import Tote
from twin.cells.conveyor.network import Belt, Point


@dataclass(slots=True, eq=False)
class Junction:
    point: Point
    ins: list["Lane"] = field(default_factory=list)
    outs: list["Lane"] = field(default_factory=list)
    crossing: Tote | None = None
    free_at: float = -math.inf  # when its station can begin on another tote
    blocked: int = 0  # an exit that takes nothing
    feed: deque[Tote] = field(default_factory=deque)
    leads_onto: "Lane | None" = None  # where its diverters stand; None is straight on
    moving_onto: "Lane | None" = None
    moved_at: float = -math.inf  # when they will have
    woken_at: float = -math.inf


@dataclass(slots=True, eq=False)
class Lane:
    belt: Belt
    start: Junction
    end: Junction
    divert_seconds: float
    totes: deque[Tote] = field(default_factory=deque)
    run: bool = False
    release: bool = False
    divert: bool = False
    faults: int = 0
    halted_at: float | None = 0.0
    trip: int = 0  # tells a timer that is out of date
    at_stop: bool = False
    queued: bool = False  # whether the tote at the front has been held up
    ready_at: float = 0.0
    left_at: float = -math.inf
    entry_covered: bool = False
    entry_held: bool = False
    entry_free_at: float = -math.inf
    early_seconds: float = 0.0  # how much sooner than that a tote may come from a faster belt
    late_seconds: float = 0.0  # how long a tote may wait for a faster belt, and not hold up the next
    came_at: float = 0.0
    grab: bool = False
    collided: bool = False
