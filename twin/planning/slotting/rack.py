"""The geometry of one aisle, and how long its crane takes between two points."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple


class Slot(NamedTuple):
    """Counted from 1: columns from the pick station, levels from the floor."""

    face: int
    column: int
    level: int

    def __str__(self) -> str:
        return f"{self.face}-{self.column:02}-{self.level:02}"

    @property
    def above(self) -> "Slot":
        return Slot(self.face, self.column, self.level + 1)

    def span(self, height: int) -> list["Slot"]:
        """The slots filled by a tray that stands here."""
        if height == 1:
            return [self]
        return [Slot(self.face, self.column, self.level + above) for above in range(height)]


STATION = Slot(0, 0, 0)
"""The pick station, at the rack's bottom front corner."""


@dataclass(frozen=True, slots=True)
class Axis:
    """One drive. Without an acceleration it reaches its speed at once."""

    speed_m_per_s: float
    acceleration_m_per_s2: float | None = None

    def seconds(self, distance_m: float) -> float:
        """From standstill to standstill."""
        speed, acceleration = self.speed_m_per_s, self.acceleration_m_per_s2
        if acceleration is None:
            return distance_m / speed
        if distance_m < speed**2 / acceleration:  # It has to brake before it reaches full speed.
            return 2 * sqrt(distance_m / acceleration)
        return distance_m / speed + speed / acceleration


@dataclass(frozen=True)
class Rack:
    """One aisle. The crane travels and lifts at once, so the slower axis sets the time of a move."""

    columns: int
    levels: int
    length_m: float
    height_m: float
    travel: Axis
    lift: Axis
    faces: int = 2

    @property
    def size(self) -> int:
        return self.faces * self.columns * self.levels

    def holds(self, slot: Slot) -> bool:
        return (
            0 < slot.face <= self.faces and 0 < slot.column <= self.columns and 0 < slot.level <= self.levels
        )

    def point_m(self, slot: Slot) -> tuple[float, float]:
        """How far along and how high the middle of a slot is."""
        return (
            max(slot.column - 0.5, 0) * self.length_m / self.columns,
            max(slot.level - 0.5, 0) * self.height_m / self.levels,
        )

    def distances_m(self, start: Slot, end: Slot) -> tuple[float, float]:
        """How far a move goes along the aisle, and how far up or down."""
        (start_x, start_y), (end_x, end_y) = self.point_m(start), self.point_m(end)
        return abs(end_x - start_x), abs(end_y - start_y)

    def axis_seconds(self, start: Slot, end: Slot) -> tuple[float, float]:
        """The time that the travel drive and the lift each need."""
        along, up = self.distances_m(start, end)
        return self.travel.seconds(along), self.lift.seconds(up)

    def seconds(self, start: Slot, end: Slot) -> float:
        return max(self.axis_seconds(start, end))

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        """Every slot, the quickest to reach from the station first."""
        places = [
            Slot(0, c, level) for c in range(1, self.columns + 1) for level in range(1, self.levels + 1)
        ]
        places.sort(key=lambda place: self.seconds(STATION, place))
        return tuple(Slot(face, c, level) for _, c, level in places for face in range(1, self.faces + 1))
