"""Bucket brigades, after chapter VII of Hong (2010): what hand-offs cost, and which tote to release next.

Totes cannot pass each other, whoever carries them, so a brigade blocks as a circular aisle does (his theorem
4). That lets ``plan_release`` predict blocking from the totes alone, without following the pickers.
"""

import math
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, combinations
from statistics import fmean

Picks = Sequence[tuple[int, int]]
"""An order's or a tote's work, as (pick face, items). Faces count from 1."""

Survival = Callable[[float], float]
"""The probability that a pick takes longer than the given time."""

_INTEGRATION_STEPS = 20_000
_FOLLOWERS = 3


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
    """A line as the planner sees it. Walking times are per face; ``hand_off_seconds`` is alpha E[HO].

    ``paces`` gives each picker's pick time, from upstream, as a multiple of ``pick_seconds``.
    """

    faces: int
    pickers: int
    pick_seconds: float
    forward_seconds: float
    back_seconds: float
    hand_off_seconds: float = 0.0
    paces: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Underway:
    """A tote on the line: the face that it has reached, and its picks beyond."""

    face: int
    picks: Picks


def items_per_second(brigade: Brigade, items_per_face: float, blocked_share: float) -> float:
    """Throughput of like pickers, given a tote's mean items a face (equation 7.1, with the walk back)."""
    walking = brigade.forward_seconds + brigade.back_seconds
    handing = (brigade.pickers - 1) / brigade.faces * brigade.hand_off_seconds
    face_seconds = items_per_face * brigade.pick_seconds + walking + handing
    return brigade.pickers * items_per_face / face_seconds * (1 - blocked_share)


def blocked_seconds(brigade: Brigade, totes: Sequence[Picks]) -> float:
    """The time that totes released in this order spend waiting for the one ahead (appendix D.2)."""
    return _follow(brigade, [_unhindered(brigade, tote) for tote in totes], [])[1]


def plan_release(
    brigade: Brigade,
    orders: Sequence[Picks],
    totes: Sequence[Sequence[int]],
    capacity: int,
    ahead: Sequence[Underway] = (),
    swaps: int = 300,
) -> list[list[int]]:
    """Indexed batching: rearrange ``totes``, which list indices of ``orders``, so that they block least.

    ``ahead`` are the totes on the line, oldest first. The new totes are put in their best order, which is
    found exactly; then up to ``swaps`` exchanges of orders between them are tried.

    Left to itself a window would end on its slowest tote, and the next window would pay for it. So we also
    count the blocking of a few average totes that follow.
    """
    before = _on_the_line(brigade, ahead)
    sizes = [sum(items for _, items in order) for order in orders]

    def timetables(plan: Sequence[Sequence[int]]) -> list[list[float]]:
        return [_unhindered(brigade, [pick for order in tote for pick in orders[order]]) for tote in plan]

    def in_best_order(plan: Sequence[Sequence[int]]) -> list[list[int]]:
        return [list(plan[index]) for index in _best_order(brigade, timetables(plan), before, after)]

    after = [[fmean(times) for times in zip(*timetables(totes), strict=True)]] * _FOLLOWERS
    plan = in_best_order(totes)
    if all(len(tote) == 1 for tote in plan):
        return plan
    free = timetables(plan) + after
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


@lru_cache(maxsize=16)
def _pick_seconds(brigade: Brigade) -> list[float]:
    """By face. A brigade settles so that each picker covers a stretch in proportion to their speed."""
    paces = brigade.paces or (1.0,)
    ends = list(accumulate(1 / pace for pace in paces))
    shares = (face / (brigade.faces + 1) for face in range(brigade.faces + 1))
    return [brigade.pick_seconds * paces[bisect(ends, share * ends[-1])] for share in shares]


def _unhindered(brigade: Brigade, tote: Picks, start: int = 0) -> list[float]:
    """When a lone tote would leave the loading station (0), each face and the end, if at ``start`` now."""
    spent = [0.0] * (start + 1) + [brigade.forward_seconds] * (brigade.faces + 1 - start)
    pick_seconds = _pick_seconds(brigade)
    for face, items in tote:
        spent[face] += items * pick_seconds[face]
    return list(accumulate(spent))


def _chain_seconds(brigade: Brigade) -> float:
    """From a tote's unloading, through a hand-off by every picker, to the loading of a new one."""
    return brigade.faces * brigade.back_seconds + (brigade.pickers - 1) * brigade.hand_off_seconds


def _on_the_line(brigade: Brigade, totes: Sequence[Underway]) -> list[list[float]]:
    """Leaving times from now. Each picker without a tote is taken to be somewhere along a chain."""
    free = brigade.pickers - len(totes)
    chain = _chain_seconds(brigade)
    line = [[-chain * (free - rank) / (free + 1)] * (brigade.faces + 2) for rank in range(free)]
    for tote in totes:
        alone = _unhindered(brigade, tote.picks, tote.face)
        line.append(_behind(brigade, alone, line[-1:], start=0.0)[0] if line else alone)
    return line


def _behind(
    brigade: Brigade, free: list[float], earlier: list[list[float]], start: float | None = None
) -> tuple[list[float], float]:
    """A tote's leaving times behind the ``earlier`` ones, and how long it is blocked (A9 to A12)."""
    if not earlier:
        return free, 0.0
    if start is None:
        has_turn = len(earlier) >= brigade.pickers
        start = earlier[-brigade.pickers][-1] + _chain_seconds(brigade) if has_turn else 0.0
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


def _best_order(
    brigade: Brigade, totes: Sequence[list[float]], before: list[list[float]], after: Sequence[list[float]]
) -> list[int]:
    """Branch and bound over the release orders. Of equally good ones it keeps the first, the given order."""
    best, least = list(range(len(totes))), math.inf

    def extend(order: list[int], earlier: list[list[float]], blocked: float) -> None:
        nonlocal best, least
        if len(order) == len(totes) and (total := blocked + _follow(brigade, after, earlier)[1]) < least:
            best, least = order, total
        for index in range(len(totes)):
            if index not in order and blocked < least:
                leaves, delay = _behind(brigade, totes[index], earlier)
                if blocked + delay < least:
                    extend([*order, index], [*earlier, leaves], blocked + delay)

    extend([], before, 0.0)
    return best
