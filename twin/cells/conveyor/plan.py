"""Where each point and belt of a network is drawn.

Left to itself a plan reads from left to right: straight on keeps its row, a turn takes the nearest free row,
and a belt that closes a loop runs back above the rest.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import pairwise
from math import dist
from statistics import median

from twin.cells.conveyor.network import Belt, Network
from twin.core.scene import HEIGHT, WIDTH

Spot = tuple[float, float]

_MARGIN_X, _MARGIN_Y = 60.0, 45.0
_TALLEST_ROW = 95.0
_BEND = 0.55  # of a column, in which a belt changes its row
_BOW = 0.15
_RELAXATIONS = 200


@dataclass(frozen=True, slots=True)
class Plan:
    """On the scene's canvas. ``spacing`` is the room between neighbouring points, across and down."""

    points: dict[int, Spot]
    belts: dict[int, tuple[Spot, ...]]
    spacing: Spot

    def along(self, belt: int, share: float) -> Spot:
        """The spot that lies this share of the way along a belt."""
        pieces = list(pairwise(self.belts[belt]))
        left = min(max(share, 0.0), 1.0) * sum(dist(*piece) for piece in pieces)
        for start, end in pieces:
            if 0 < (length := dist(start, end)) >= left:
                part = left / length
                return start[0] + (end[0] - start[0]) * part, start[1] + (end[1] - start[1]) * part
            left -= length
        return self.belts[belt][-1]


def plan_of(network: Network, given: Mapping[str, Spot]) -> Plan:
    if len(set(given.values())) > 1:
        return _to_scale(network, given)
    back = _closing_belts(network)
    columns = _columns(network, back)
    rows, lanes = _rows(network, columns, back)
    points = {number: (float(columns[number]), float(rows[number])) for number in network.points}
    belts: dict[int, tuple[Spot, ...]] = {}
    for number, belt in network.belts.items():
        (x1, y1), (x2, y2), y = points[belt.start], points[belt.end], lanes[number]
        bend = 0.0 if number in back else min(_BEND, (x2 - x1) / ((y != y1) + (y != y2) or 1))
        belts[number] = tuple(
            dict.fromkeys([(x1, y1), (x1 + bend * (y != y1), y), (x2 - bend * (y != y2), y), (x2, y2)])
        )
    return _fitted(points, belts, same_scale=False)


def _closing_belts(network: Network) -> set[int]:
    """Those that lead back to a point on the way by which a depth-first search has come."""
    back: set[int] = set()
    done: set[int] = set()
    for source in network.sources:
        way: dict[int, Iterator[Belt]] = {source.number: iter(source.outs)}
        while way:
            if (belt := next(way[next(reversed(way))], None)) is None:
                done.add(way.popitem()[0])
            elif belt.end in way:
                back.add(belt.number)
            elif belt.end not in done:
                way[belt.end] = iter(network.points[belt.end].outs)
    return back


def _columns(network: Network, back: set[int]) -> dict[int, int]:
    before = {n: [b.start for b in point.ins if b.number not in back] for n, point in network.points.items()}
    columns: dict[int, int] = {}
    for number in TopologicalSorter(before).static_order():
        columns[number] = max((columns[earlier] + 1 for earlier in before[number]), default=0)
    for source in network.sources:
        columns[source.number] = min(columns[belt.end] for belt in source.outs) - 1
    for point in network.points.values():  # a divert's first dock hangs straight down
        docks = (
            network.points[belt.end]
            for belt in point.outs
            if belt is not _straight(network, point.number, back)
        )
        if dock := next((each for each in docks if not each.outs and len(each.ins) == 1), None):
            columns[dock.number] = columns[point.number]
    return columns


def _rows(
    network: Network, columns: Mapping[int, int], back: set[int]
) -> tuple[dict[int, int], dict[int, int]]:
    """The row of each point and of each belt. Each run of belts straight on gets a row where it fits."""
    rows: dict[int, int] = {}
    lanes: dict[int, int] = {}
    taken: dict[int, set[int]] = {}  # by row, in half columns

    def claim(near: int, step: int, first: int, last: int) -> int:
        row, cells = near, set(range(first, last + 1))
        while not cells.isdisjoint(taken.setdefault(row, set())):
            row += step
        taken[row] |= cells
        return row

    for source in network.sources:
        waiting = [source.outs[0]]
        while waiting:
            run = [waiting.pop()]
            while run[-1].end not in rows and (onward := _straight(network, run[-1].end, back)) is not None:
                run.append(onward)
            start, end = run[0].start, run[-1].end
            near = rows[start] + 1 if start in rows else rows.get(end, 0)
            last = 2 * columns[end] - (end in rows)
            row = claim(near, 1, min(2 * columns[start] + (start in rows), last), last)
            for belt in run:
                lanes[belt.number] = row
                for number in (belt.start, belt.end):
                    if number not in rows:
                        rows[number] = row
                        waiting += [out for out in network.points[number].outs if out.number not in back]
            waiting = [belt for belt in waiting if belt.number not in lanes]
    for belt in sorted(
        (network.belts[n] for n in back), key=lambda b: (columns[b.start] - columns[b.end], b.number)
    ):
        top = min(rows[belt.start], rows[belt.end])
        lanes[belt.number] = claim(top - 1, -1, 2 * columns[belt.end], 2 * columns[belt.start])
    return rows, lanes


def _straight(network: Network, point: int, back: set[int]) -> Belt | None:
    return next((belt for belt in network.points[point].outs if belt.number not in back), None)


def _to_scale(network: Network, given: Mapping[str, Spot]) -> Plan:
    """A point with no coordinates settles between its neighbours; a loose end, its belt's length away."""
    fixed = {network.named[name].number: (x, -y) for name, (x, y) in given.items()}
    points = {number: fixed.get(number, next(iter(fixed.values()))) for number in network.points}
    free = [point for point in network.points.values() if point.number not in fixed]
    for _ in range(_RELAXATIONS):
        for point in free:
            pulls = [(points[b.start], 1 / b.length_m) for b in point.ins]
            pulls += [(points[b.end], 1 / b.length_m) for b in point.outs]
            total = sum(weight for _, weight in pulls)
            x, y = (sum(spot[axis] * weight for spot, weight in pulls) / total for axis in (0, 1))
            points[point.number] = x, y
    for point in free:
        if len(belts := point.ins + point.outs) == 1:
            (x, y), length = points[point.number], belts[0].length_m
            points[point.number] = (x, y + length) if point.ins else (x - length, y)
    lines: dict[int, tuple[Spot, ...]] = {}
    back, joined = _closing_belts(network), set()
    for number, belt in network.belts.items():
        start, end, pair = points[belt.start], points[belt.end], frozenset((belt.start, belt.end))
        hidden = pair in joined or (
            number in back and any(_lies_between(each, start, end) for each in points.values())
        )
        lines[number] = _bowed(start, end) if hidden else (start, end)
        joined.add(pair)
    return _fitted(points, lines, same_scale=True)


def _lies_between(spot: Spot, start: Spot, end: Spot) -> bool:
    return spot not in (start, end) and dist(start, spot) + dist(spot, end) < 1.001 * dist(start, end)


def _bowed(start: Spot, end: Spot) -> tuple[Spot, ...]:
    """Round to the right, for a belt that would lie on top of others."""
    x, y = _BOW * (start[1] - end[1]), _BOW * (end[0] - start[0])
    return start, (start[0] + x, start[1] + y), (end[0] + x, end[1] + y), end


def _fitted(points: Mapping[int, Spot], belts: Mapping[int, tuple[Spot, ...]], same_scale: bool) -> Plan:
    xs, ys = zip(*(spot for line in belts.values() for spot in line), strict=True)
    across = (WIDTH - 2 * _MARGIN_X) / ((max(xs) - min(xs)) or 1e-9)
    down = (HEIGHT - 2 * _MARGIN_Y) / ((max(ys) - min(ys)) or 1e-9)
    across, down = (min(across, down),) * 2 if same_scale else (across, min(down, _TALLEST_ROW))
    middle_x, middle_y = (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2

    def placed(spot: Spot) -> Spot:
        return WIDTH / 2 + (spot[0] - middle_x) * across, HEIGHT / 2 + (spot[1] - middle_y) * down

    lines = {number: tuple(map(placed, line)) for number, line in belts.items()}
    usual = median(dist(line[0], line[-1]) for line in lines.values())
    spacing = (usual, usual) if same_scale else (across, down)
    return Plan({number: placed(spot) for number, spot in points.items()}, lines, spacing)
