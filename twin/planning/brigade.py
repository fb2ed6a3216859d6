"""Bucket brigades, after chapter VII of Hong (2010): what hand-offs cost, and which tote to release next.

Totes cannot pass each other, whoever carries them, so a brigade blocks as a circular aisle does (his theorem
4). That lets ``plan_release`` predict blocking from the totes alone, without following the pickers.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations

Picks = Sequence[tuple[int, int]]
"""An order's or a tote's work, as (pick face, items). Faces count from 1."""

Survival = Callable[[float], float]
"""The probability that a pick takes longer than the given time."""

_INTEGRATION_STEPS = 20_000


def hand_off_seconds(
    survival: Survival, longest_seconds: float, threshold_seconds: float = math.inf
) -> float:
    """The mean wait for an upstream picker to finish the item in hand (equations 7.3 and 7.5).

    That is E[X^2] / 2E[X] for a pick time X. Under the no-handshake policy nobody waits longer than the
    threshold (tau), and it is E[min(X, tau)^2] / 2E[X].
    """
    cut = min(threshold_seconds, longest_seconds)
    return _integral(lambda time: time * survival(time), cut) / _integral(survival, longest_seconds)


def _integral(curve: Callable[[float], float], end: float) -> float:
    step = end / _INTEGRATION_STEPS
    return step * sum(curve((index + 0.5) * step) for index in range(_INTEGRATION_STEPS))


@dataclass(frozen=True, slots=True)
class Brigade:
    """A line as the planner sees it. Walking times are per face; ``hand_off_seconds`` is alpha E[HO]."""

    faces: int
    pickers: int
    pick_seconds: float
    forward_seconds: float
    back_seconds: float
    hand_off_seconds: float = 0.0


def items_per_second(brigade: Brigade, items_per_face: float, blocked_share: float) -> float:
    """Throughput, given the mean items that a tote needs from a face (equation 7.1, with the walk back)."""
    walking = brigade.forward_seconds + brigade.back_seconds
    handing = (brigade.pickers - 1) / brigade.faces * brigade.hand_off_seconds
    face_seconds = items_per_face * brigade.pick_seconds + walking + handing
    return brigade.pickers * items_per_face / face_seconds * (1 - blocked_share)


def blocked_seconds(brigade: Brigade, totes: Sequence[Picks]) -> float:
    """The time that totes released in this order spend waiting for the one ahead (appendix D.2)."""
    return _follow(brigade, [_unhindered(brigade, tote) for tote in totes], [])[1]


def next_fit(sizes: Sequence[int], capacity: int, totes: int) -> list[list[int]]:
    """Fill up to so many totes with orders as they came. An order larger than ``capacity`` travels alone."""
    filled: list[list[int]] = []
    room = 0
    for order, size in enumerate(sizes):
        if size > room:
            if len(filled) == totes:
                break
            filled.append([])
            room = capacity
        filled[-1].append(order)
        room -= size
    return filled


def plan_release(
    brigade: Brigade,
    orders: Sequence[Picks],
    totes: Sequence[Sequence[int]],
    capacity: int,
    ahead: Sequence[Picks] = (),
    swaps: int = 300,
) -> list[list[int]]:
    """Indexed batching: rearrange ``totes``, which list indices of ``orders``, so that they block least.

    ``ahead`` are the totes released before, oldest first. The totes are put in their best order, which is
    found exactly; then up to ``swaps`` exchanges of orders between them are tried.
    """
    before, _ = _follow(brigade, [_unhindered(brigade, tote) for tote in ahead], [])
    sizes = [sum(items for _, items in order) for order in orders]

    def timetables(plan: Sequence[Sequence[int]]) -> list[list[float]]:
        return [_unhindered(brigade, [pick for order in tote for pick in orders[order]]) for tote in plan]

    def in_best_order(plan: Sequence[Sequence[int]]) -> list[list[int]]:
        return [list(plan[index]) for index in _best_order(brigade, timetables(plan), before)]

    plan = in_best_order(totes)
    if all(len(tote) == 1 for tote in plan):
        return plan
    free = timetables(plan)
    least = _follow(brigade, free, before)[1]
    for first, one, second, other in _exchanges(plan):
        a, b = plan[first], plan[second]
        if not swaps or not least:
            break
        grown = sizes[b[other]] - sizes[a[one]]
        if max(sum(sizes[o] for o in a) + grown, sum(sizes[o] for o in b) - grown) > capacity:
            continue
        swaps -= 1
        a[one], b[other] = b[other], a[one]
        trial = list(free)
        trial[first], trial[second] = timetables((a, b))
        if (blocked := _follow(brigade, trial, before)[1]) < least:
            free, least = trial, blocked
        else:
            a[one], b[other] = b[other], a[one]
    return in_best_order(plan)


def _exchanges(plan: Sequence[Sequence[int]]) -> Iterator[tuple[int, int, int, int]]:
    """Every (tote, place, other tote, place), ordered so that a short budget reaches every pair of totes."""
    pairs = list(combinations(range(len(plan)), 2))
    longest = max(map(len, plan))
    for shift in range(longest):
        for one in range(longest):
            other = (one + shift) % longest
            yield from ((a, one, b, other) for a, b in pairs if one < len(plan[a]) and other < len(plan[b]))


def _unhindered(brigade: Brigade, tote: Picks) -> list[float]:
    """When the tote would leave the loading station (0), each face and the end, if it set off alone at 0."""
    spent = [0.0] + [brigade.forward_seconds] * (brigade.faces + 1)
    for face, items in tote:
        spent[face] += items * brigade.pick_seconds
    return list(accumulate(spent))


def _behind(brigade: Brigade, free: list[float], earlier: list[list[float]]) -> tuple[list[float], float]:
    """A tote's leaving times behind the ``earlier`` ones, and how long it is blocked (A9 to A12)."""
    if not earlier:
        return free, 0.0
    start = 0.0
    if len(earlier) >= brigade.pickers:  # it waits for the chain of hand-offs that a finished tote sets off
        chain = brigade.faces * brigade.back_seconds + (brigade.pickers - 1) * brigade.hand_off_seconds
        start = earlier[-brigade.pickers][-1] + chain
    late, leaves = start, []
    # A tote leaves a face only when the one ahead has left the next.
    for unhindered, next_is_clear in zip(free, earlier[-1][1:], strict=False):
        if next_is_clear - unhindered > late:
            late = next_is_clear - unhindered
        leaves.append(unhindered + late)
    leaves.append(free[-1] + late)
    return leaves, late - start


def _follow(
    brigade: Brigade, totes: Sequence[list[float]], earlier: list[list[float]]
) -> tuple[list[list[float]], float]:
    """Send ``totes`` down the line: the timetables that later totes will feel, and the delay."""
    blocked = 0.0
    for free in totes:
        leaves, delay = _behind(brigade, free, earlier)
        earlier = [*earlier, leaves][-brigade.pickers :]
        blocked += delay
    return earlier, blocked


def _best_order(brigade: Brigade, totes: Sequence[list[float]], before: list[list[float]]) -> list[int]:
    """Branch and bound over the release orders. Of equally good ones it keeps the first, the given order."""
    best, least = list(range(len(totes))), math.inf

    def extend(order: list[int], earlier: list[list[float]], blocked: float) -> None:
        nonlocal best, least
        if len(order) == len(totes):
            best, least = order, blocked
        for index in range(len(totes)):
            if index not in order and blocked < least:
                leaves, delay = _behind(brigade, totes[index], earlier)
                if blocked + delay < least:
                    extend([*order, index], [*earlier, leaves], blocked + delay)

    extend([], before, 0.0)
    return best
