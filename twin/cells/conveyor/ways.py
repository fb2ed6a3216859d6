"""Shortest ways through a network, and the choices that a tote has at a scanner. All are found once."""

import math
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import islice
from typing import NamedTuple

from twin.cells.conveyor.network import Belt, Network

BARRED_SECONDS = 1e9
"""Added for each belt that is to be avoided, so that a way over one is the last resort."""
SHUNNED_SECONDS = 1e6
"""Added for each station that is only for the totes that are sent to it."""

_DETOURS = 15  # besides the shortest way between two places
_NARROWS = 6
_SIGHT_BELTS = 8
_AHEAD = 100_000  # keeps the keys of what is seen from afar apart, since it is booked again when it is near
_SITUATIONS_KEPT = 4

Barred = frozenset[int]
NONE_BARRED: Barred = frozenset()


class Tree(NamedTuple):
    """All shortest ways to one point, by the number of the point that they start from."""

    cost: list[float]
    first: list[Belt | None]


@dataclass(frozen=True, slots=True, eq=False)
class Leg:
    """The way that the PLC takes for a route.

    ``narrows`` are what could be given totes faster than it takes them, each with a key and its seconds for
    one tote. A belt's key is its number, and that of the station at the leg's end is the negative of its own.
    """

    to: int
    via: int
    belts: tuple[Belt, ...]
    seconds: float
    handling_seconds: float  # between the reports at its two ends
    narrows: tuple[tuple[int, float], ...]


class Choice(NamedTuple):
    """A leg, and the cost of going by it to ``goal``."""

    cost: float
    leg: Leg
    goal: int


class _Situation(NamedTuple):
    trees: dict[int, Tree]
    choices: dict[tuple[int, tuple[int, ...]], list[Choice]]


class Ways:
    """``shunned`` are the stations that a tote passes only if it is sent there, or has no other way."""

    def __init__(self, network: Network, shunned: Collection[int]) -> None:
        self._points, self._belts = network.points, network.belts
        self._asks = {point.number for point in network.points.values() if point.asks}
        self._toll = {
            point.number: point.handling_seconds + SHUNNED_SECONDS * (point.number in shunned)
            for point in network.points.values()
        }
        self._usual = _Situation({}, {})
        self._unusual: dict[Barred, _Situation] = {}
        self._legs: dict[tuple[int, int, int], Leg | None] = {}
        self._sights: dict[tuple[int, int], tuple[float, int]] = {}
        self._regions: dict[int, dict[int, None]] = {}
        self._direct: dict[tuple[int, int], list[Leg]] = {}

    def tree(self, to: int, barred: Barred = NONE_BARRED) -> Tree:
        trees = self._situation(barred).trees
        if (tree := trees.get(to)) is None:
            tree = trees[to] = self._grow(to, barred)
        return tree

    def step(self, point: int, to: int, via: int = 0) -> Belt | None:
        """The belt that the PLC takes from ``point``; None if there is no way."""
        if via:
            belt = self._belts[via]
            return belt if belt.start == point else self.tree(belt.start).first[point]
        return self.tree(to).first[point]

    def leg(self, start: int, to: int, via: int = 0) -> Leg | None:
        """None if there is no such way. Any numbers may be given."""
        if to not in self._points or (via and via not in self._belts):
            return None
        if (key := (start, to, via)) not in self._legs:
            self._legs[key] = self._walk(start, to, via)
        return self._legs[key]

    def choices(self, start: int, goals: tuple[int, ...], barred: Barred = NONE_BARRED) -> list[Choice]:
        """The legs that bring a tote on toward one of ``goals``, cheapest first.

        One that leads round in a circle is left out, and so is one that has more to avoid than the cheapest.
        """
        known = self._situation(barred).choices
        if (found := known.get((start, goals))) is None:
            found = [choice for goal in goals for choice in self._toward(start, goal, barred)]
            found.sort(key=lambda choice: choice.cost)
            known[start, goals] = found = [
                choice for choice in found if choice.cost - found[0].cost < SHUNNED_SECONDS / 2
            ]
        return found

    def _situation(self, barred: Barred) -> _Situation:
        if not barred:
            return self._usual
        if barred not in self._unusual:
            if len(self._unusual) >= _SITUATIONS_KEPT:
                del self._unusual[next(iter(self._unusual))]
            self._unusual[barred] = _Situation({}, {})
        return self._unusual[barred]

    def _grow(self, to: int, barred: Barred) -> Tree:
        """Dijkstra's search, backwards. From ``to`` itself the way is once round."""
        cost = [math.inf] * (len(self._points) + 1)
        first: list[Belt | None] = [None] * len(cost)
        points, toll = self._points, self._toll
        frontier = [(0.0, to)]
        while frontier:
            so_far, point = heappop(frontier)
            if so_far > cost[point]:
                continue
            so_far += toll[point] if point != to else 0.0
            for belt in points[point].ins:
                total = so_far + belt.seconds + (BARRED_SECONDS if belt.number in barred else 0.0)
                if total < cost[belt.start]:
                    cost[belt.start], first[belt.start] = total, belt
                    if belt.start != to:
                        heappush(frontier, (total, belt.start))
        return Tree(cost, first)

    def _walk(self, start: int, to: int, via: int) -> Leg | None:
        belts: list[Belt] = []
        point, ahead = start, via
        while not belts or ahead or point != to:
            if (belt := self.step(point, to, ahead)) is None:
                return None
            belts.append(belt)
            point, ahead = belt.end, 0 if belt.number == ahead else ahead
        first, last = self._points[start], self._points[to]
        handling = first.handling_seconds * first.reads_on_arrival + last.handling_seconds * (not last.outs)
        narrows = tuple(self._narrows(belts))[-_NARROWS:]
        return Leg(to, via, tuple(belts), sum(belt.seconds for belt in belts), handling, narrows)

    def _narrows(self, belts: Sequence[Belt]) -> Iterator[tuple[int, float]]:
        """Whatever is slower than all before it, and each belt on which other totes join."""
        start, to = self._points[belts[0].start], belts[-1].end
        slowest = start.ins[0].headway_seconds if len(start.ins) == 1 else 0.0
        for belt in belts:
            if belt.headway_seconds > slowest or len(self._points[belt.start].ins) > 1:
                slowest = belt.headway_seconds
                yield belt.number, slowest
        if (handling := self._points[to].handling_seconds) > slowest:
            slowest = handling
            yield -to, slowest
        seconds, key = self._beyond(to, _SIGHT_BELTS)
        if seconds > slowest * 1.001:
            yield key, seconds

    def _beyond(self, number: int, sight: int) -> tuple[float, int]:
        """The least time for each tote on the next ``sight`` belts, and a key for what sets it.

        Ways that meet again before the same narrow place get the same key, so neither looks the better.
        """
        if (found := self._sights.get((number, sight))) is None:
            ways = []
            for belt in self._points[number].outs if sight else ():
                station = self._points[belt.end].handling_seconds, -_AHEAD - belt.end
                own = belt.headway_seconds, _AHEAD + belt.number
                ways.append(max(self._beyond(belt.end, sight - 1), station, own, key=lambda each: each[0]))
            found = max(ways, default=(0.0, 0))
            if len({key for _, key in ways}) > 1:
                found = 1 / sum(1 / seconds for seconds, _ in set(ways)), -2 * _AHEAD - number
            self._sights[number, sight] = found
        return found

    def _toward(self, start: int, goal: int, barred: Barred) -> Iterator[Choice]:
        tree, region, found = self.tree(goal, barred), self._region(start), False
        for place in (*self._places(start), *[goal] * (goal in region and goal not in self._asks)):
            if place == goal or (place != start and tree.cost[place] < math.inf):
                rest = 0.0 if place == goal else self._toll[place] + tree.cost[place]
                for leg in self._direct_legs(start, place):
                    cost = leg.seconds + rest
                    if barred:
                        cost += BARRED_SECONDS * sum(belt.number in barred for belt in leg.belts)
                    if cost <= tree.cost[start] + 1e-3 or not self._comes_back(leg, goal, tree):
                        found = True
                        yield Choice(cost, leg, goal)
        if not found and (whole := self.leg(start, goal)) is not None:
            yield Choice(tree.cost[start], whole, goal)

    def _places(self, start: int) -> list[int]:
        return [point for point in self._region(start) if point in self._asks]

    def _comes_back(self, leg: Leg, goal: int, tree: Tree) -> bool:
        passed, point = {belt.start for belt in leg.belts}, leg.to
        while point != goal and (belt := tree.first[point]) is not None:
            if (point := belt.end) in passed:
                return True
        return False

    def _region(self, start: int) -> dict[int, None]:
        """The points that a tote can reach from ``start`` before the PLC asks again, nearest first."""
        if (region := self._regions.get(start)) is None:
            region = self._regions[start] = {}
            waiting = deque([start])
            while waiting:
                for belt in self._points[waiting.popleft()].outs:
                    if belt.end not in region:
                        region[belt.end] = None
                        if belt.end not in self._asks:
                            waiting.append(belt.end)
        return region

    def _direct_legs(self, start: int, to: int) -> list[Leg]:
        """The legs on which the PLC does not ask again: the shortest, and those that one belt tells apart."""
        if (legs := self._direct.get((start, to))) is None:
            vias = (0, *islice(self._detours(start, to), _DETOURS))
            found = [leg for via in vias if (leg := self.leg(start, to, via)) and self._is_direct(leg)]
            legs = self._direct[start, to] = list({leg.belts: leg for leg in reversed(found)}.values())[::-1]
        return legs

    def _detours(self, start: int, to: int) -> Iterator[int]:
        region, first = self._region(start), self.tree(to).first
        seen, waiting = {to, start}, deque([to])
        while waiting:
            for belt in self._points[waiting.popleft()].ins:
                before = belt.start
                if before == start or (before in region and before != to and before not in self._asks):
                    if belt is not first[before]:
                        yield belt.number
                    if before not in seen:
                        seen.add(before)
                        waiting.append(before)

    def _is_direct(self, leg: Leg) -> bool:
        passed = {belt.end for belt in leg.belts[:-1]}
        return len(passed) == len(leg.belts) - 1 and leg.to not in passed and passed.isdisjoint(self._asks)
