"""What a user's own routing is given, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True, slots=True)
class ConveyorTote:
    """A tote at a scanner or station. ``goals`` is the next station of its rule, or else the rule's exits."""

    label: str
    at: str
    attributes: Mapping[str, str]
    goals: tuple[str, ...]
    laps: int


@dataclass(frozen=True, slots=True)
class ConveyorWay:
    """A next place that brings the tote on toward ``goal``, which is ``seconds`` away by free belts.

    ``belt`` tells apart the ways to one place: it is empty for the shortest. ``totes`` have been sent this
    way and have yet to arrive, and the last one came to the place ``delay_seconds`` late.
    """

    place: str
    belt: str
    goal: str
    seconds: float
    totes: int
    delay_seconds: float


@dataclass(frozen=True, slots=True)
class ConveyorView:
    """``ways`` has the shortest first, and avoids the belts in ``down`` where it can."""

    ways: tuple[ConveyorWay, ...]
    down: frozenset[str]
    now: float


class ConveyorRouting(Protocol):
    def route(self, tote: ConveyorTote, view: ConveyorView) -> tuple[ConveyorWay | str, str]:
        """One of ``view.ways`` or the name of the next place, and the reason.

        A place may be one of the tote's goals, a scanner or station on any way to a goal, or the reject exit.
        """
