"""Who gets a free lane. The first five are the paper's; each reads like its rule."""

from collections.abc import Callable, Sequence
from typing import Protocol


class SorterOrder(Protocol):
    """An order without a lane. Read it; never change it."""

    @property
    def id(self) -> str: ...

    @property
    def size(self) -> int:
        """Its number of totes."""

    @property
    def seen(self) -> int:
        """How many of them have entered the loop."""

    @property
    def rank(self) -> int:
        """Where its last tote passed the upstream scanner, counted over the whole run; 0 if unknown."""

    @property
    def eligible_at(self) -> float | None:
        """Since when the completion rule has allowed it a lane."""


class SorterView(Protocol):
    """What the controller knows when a tote is at scanner 2."""

    @property
    def free_lanes(self) -> int: ...

    @property
    def unassigned(self) -> Sequence[SorterOrder]:
        """The released orders that have no lane, in order of release."""


class LanePolicy(Protocol):
    """Decides from its arguments alone, so that replay and recovery decide the same.

    Two members are optional. ``reserve(waiting)`` returns the eligible order for which a lane that has just
    become free is kept, or None. ``reads_upstream = True`` has each wave scanned before its release.
    """

    def admit(self, order: SorterOrder, loop: SorterView) -> tuple[bool, str]:
        """Whether the eligible order of the tote at scanner 2 takes a free lane, and why."""


class Incidental:
    """Logic 1: the next eligible order to pass scanner 2."""

    def admit(self, order: SorterOrder, loop: SorterView) -> tuple[bool, str]:
        return True, "first eligible order at a free lane"


class Oldest(Incidental):
    """Logic 2: keep a freed lane for the order that has waited longest."""

    def reserve(self, waiting: Sequence[SorterOrder]) -> SorterOrder:
        return min(waiting, key=_age)


class Largest(Incidental):
    """Logic 3: keep a freed lane for the order with most totes."""

    def reserve(self, waiting: Sequence[SorterOrder]) -> SorterOrder:
        return min(waiting, key=lambda order: (-order.size, _age(order)))


class Smallest(Incidental):
    """Logic 4: keep a freed lane for the order with fewest totes."""

    def reserve(self, waiting: Sequence[SorterOrder]) -> SorterOrder:
        return min(waiting, key=lambda order: (order.size, _age(order)))


class Ranked:
    """Advance priority ranking: with f lanes free, only the f orders that end soonest may take one."""

    reads_upstream = True

    def admit(self, order: SorterOrder, loop: SorterView) -> tuple[bool, str]:
        better = sum(0 < other.rank < order.rank for other in loop.unassigned)
        return better < loop.free_lanes, f"{better} orders rank higher for {loop.free_lanes} free lanes"


def _age(order: SorterOrder) -> float:
    return order.eligible_at or 0.0


POLICIES: dict[str, Callable[[], LanePolicy]] = {
    "incidental": Incidental,
    "oldest": Oldest,
    "largest": Largest,
    "smallest": Smallest,
    "ranked": Ranked,
}
