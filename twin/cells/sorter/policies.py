"""Who gets a free lane. The first five are the paper's; the last two use the positions of the totes."""

from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

from twin.core.words import counted
from twin.planning.loop import Conveyor, Situation, Traffic, tolerated_seconds, waste_seconds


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

    @property
    def gap_seconds(self) -> float:
        """The least time between two totes at scanner 2."""

    @property
    def lap_seconds(self) -> float:
        """About how long the tote at scanner 2 would take to come round, in the present traffic."""

    def due_seconds(self, order: SorterOrder) -> Sequence[float]:
        """About how long until each tote of an unassigned order reaches scanner 2, soonest first.

        The tote that is there now is left out. Totes that no scanner has seen are spread over their wave.
        """


class _WholeView(SorterView, Protocol):
    """Only the built-in policies may count on these."""

    @property
    def conveyor(self) -> Conveyor: ...

    @property
    def situation(self) -> Situation: ...


class LanePolicy(Protocol):
    """Decides from its arguments alone, so that replay and recovery decide the same."""

    def admit(self, order: SorterOrder, loop: SorterView) -> tuple[bool, str]:
        """Whether the eligible order of the tote at scanner 2 takes a free lane, and why."""


@runtime_checkable
class ReservesLanes(Protocol):
    """Optional for a LanePolicy."""

    def reserve(self, waiting: Sequence[SorterOrder]) -> SorterOrder | None:
        """The eligible order for which a lane that has just become free is kept."""


@runtime_checkable
class ReadsUpstream(Protocol):
    """Optional for a LanePolicy. If true, each wave is scanned before its release."""

    reads_upstream: bool


class Incidental:
    """Logic 1: the next eligible order to pass scanner 2."""

    def admit(self, order: SorterOrder, loop: SorterView) -> tuple[bool, str]:
        return True, "a lane is free, and this is the first order that may take it"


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
        reason = f"{counted(better, 'order')} would finish sooner; {counted(loop.free_lanes, 'lane')} free"
        return better < loop.free_lanes, reason


class Tracking:
    """Let an order go round if a later tote of it would start it much better, and others want the lane."""

    def admit(self, order: SorterOrder, loop: SorterView) -> tuple[bool, str]:
        waiting = len(loop.unassigned)
        if loop.free_lanes >= waiting:
            return True, "there is a lane for every order"
        lap = loop.lap_seconds
        waste = waste_seconds(loop.due_seconds(order), lap, loop.gap_seconds)
        tolerated = tolerated_seconds(loop.free_lanes, waiting, lap)
        start = waste <= tolerated
        idle = f"the lane would idle {waste:.0f} s (limit {tolerated:.0f} s)"
        return start, f"{'start' if start else 'wait'}: {idle}"


class Lookahead:
    """Play the next laps forward with and without the lane, under `tracking`, and keep the better."""

    reads_upstream = True

    def __init__(self) -> None:
        from twin.planning.loop_rollout import gain_seconds

        self._gain_seconds = gain_seconds
        lone_tote = Situation(Traffic((), (), (), (), ()), (), (1,), (0,), (0,), 1, 0, 0)
        gain_seconds(lone_tote, Conveyor(1.0, 1, 1.0, 1.0, 1.0, 1.0))  # compiles before arming

    def admit(self, order: SorterOrder, loop: _WholeView) -> tuple[bool, str]:
        if loop.free_lanes < len(loop.unassigned):
            gain = self._gain_seconds(loop.situation, loop.conveyor)
            if abs(gain) >= 1:
                saving = f"totes are sorted {abs(gain):.0f} s sooner, added up over all totes"
                return gain > 0, f"{'start' if gain > 0 else 'wait'}: {saving}"
        return Tracking().admit(order, loop)


def _age(order: SorterOrder) -> float:
    return order.eligible_at or 0.0


POLICIES: dict[str, Callable[[], LanePolicy | Lookahead]] = {
    "incidental": Incidental,
    "oldest": Oldest,
    "largest": Largest,
    "smallest": Smallest,
    "ranked": Ranked,
    "tracking": Tracking,
    "lookahead": Lookahead,
}
