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

    ``totes`` are on their way to the place, and the last one there came ``delay_seconds`` late.
    """

    place: str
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
    def route(self, tote: ConveyorTote, view: ConveyorView) -> tuple[str, str]:
        """The next place, and the reason.

        It may be one of the tote's goals, the reject exit, or a scanner or station on any way to a goal.
        """
