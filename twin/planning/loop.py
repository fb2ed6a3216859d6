"""When a loop sorter's totes will reach scanner 2, and the lane time that an ill-timed start wastes.

An order holds its lane from the first of its totes to be diverted until the last. Its totes lie round a
circle, so it holds the lane least if it starts just after the widest gap between them.

The functions are plain Python that numba can compile, so that the rollouts share them.
"""

from collections.abc import Sequence
from typing import NamedTuple

_TOLERATED_LAPS = 1.2  # fitted; anything from 0.8 to 1.7 does about as well


class Conveyor(NamedTuple):
    """The belt runs from the merge to scanner 2, and the return from there back to the merge."""

    belt_seconds: float
    belt_totes: int
    return_seconds: float
    gap_seconds: float
    merge_seconds: float
    induction_seconds: float


class Traffic(NamedTuple):
    """The totes behind the one at scanner 2, foremost first. Each is given as the number of its order."""

    belt: Sequence[int]
    scan_at: Sequence[float]
    returning: Sequence[int]
    merge_at: Sequence[float]
    queued: Sequence[int]


class Situation(NamedTuple):
    """All that a rollout starts from. It is time 0, and a tote of order 0, which has no lane, is scanned."""

    traffic: Traffic
    next_wave: Sequence[int]
    unsent: Sequence[int]  # by order, as are the next two
    awaited: Sequence[int]  # totes that must enter the loop before the order may have a lane
    has_lane: Sequence[int]
    free_lanes: int
    release_at_totes: int  # the next wave enters when only so many are unsent,
    release_after_orders: int  # or when so many more orders have had a lane


def due_seconds(order: int, traffic: Traffic, conveyor: Conveyor, now: float) -> list[float]:
    """How long until each of the order's totes is scanned, soonest first. It is rough beyond the belt."""
    due = [traffic.scan_at[n] - now for n in range(len(traffic.belt)) if traffic.belt[n] == order]
    crossing = _crossing_seconds(traffic, conveyor, now)
    for place in range(len(traffic.returning)):
        if traffic.returning[place] == order:
            unhindered = traffic.merge_at[place] - now + conveyor.belt_seconds
            due.append(max(unhindered, crossing + place * conveyor.gap_seconds))
    for place in range(len(traffic.queued)):
        if traffic.queued[place] == order:
            due.append(crossing + place * conveyor.gap_seconds)
    due.sort()
    return due


def lap_seconds(traffic: Traffic, conveyor: Conveyor, now: float) -> float:
    """How long the tote at scanner 2 would take to come round."""
    in_line = _crossing_seconds(traffic, conveyor, now) + len(traffic.returning) * conveyor.gap_seconds
    return max(conveyor.belt_seconds + conveyor.return_seconds, in_line)


def _crossing_seconds(traffic: Traffic, conveyor: Conveyor, now: float) -> float:
    """How long a tote that merged now would take to scanner 2."""
    last = traffic.scan_at[-1] - now if len(traffic.belt) else 0.0
    return max(conveyor.belt_seconds, last + conveyor.gap_seconds)


def waste_seconds(due: Sequence[float], lap: float, gap: float) -> float:
    """An order's lane time from now, less that from its best start. ``due`` is for its other totes."""
    if not len(due):
        return 0.0
    least = last = due[-1]
    passed = 0.0  # when the latest tote that a start would let by is scanned
    for start in due:
        least = min(least, max(last, passed + lap) - start)
        passed = start
    # However it starts, its totes pass scanner 2 one at a time.
    return max(0.0, last - max(least, len(due) * gap))


def tolerated_seconds(free_lanes: int, unassigned: int, lap: float) -> float:
    """The waste that is better than an idle lane: much if lanes are many, and little if others want them."""
    return _TOLERATED_LAPS * lap * free_lanes * free_lanes / unassigned


SHARED = (due_seconds, lap_seconds, _crossing_seconds, waste_seconds, tolerated_seconds)
