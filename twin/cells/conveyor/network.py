"""The graph of a conveyor: numbered points and belts, and the loops that they form.

A point with no belt in is a source; with none out, an exit; with several in, a merge; with several out, a
divert. A *loop* is a set of points each of which can be reached from every other. At each point a tote that
cannot go where it should takes the ``onward`` belt. Those belts form the *rings* of a loop, and totes can
lock only by filling a ring. So a loop that holds fewer totes than its smallest ring always moves.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

_RING_FILL = 0.9  # a ring with less room than this moves in jerks


class Span(NamedTuple):
    """A belt as the plant file gives it."""

    name: str
    start: str
    end: str
    length_m: float
    speed_m_per_s: float


@dataclass(frozen=True, slots=True, eq=False)
class Belt:
    """``start`` and ``end`` are numbers of points. ``loop`` is the first belt of its loop, or 0."""

    number: int
    name: str
    start: int
    end: int
    length_m: float
    speed_m_per_s: float
    seconds: float
    headway_seconds: float  # from one tote to the next, at the closest
    room: int
    loop: int

    @property
    def tag(self) -> str:
        """Its name in the names of tags."""
        return self.name.replace("-", "_")


@dataclass(slots=True, eq=False)
class Point:
    """``outs[0]`` runs straight on. ``reaches`` has bit n set if belts lead from here to point n."""

    number: int
    name: str
    scanner: bool
    station: bool
    handling_seconds: float
    ins: list[Belt] = field(default_factory=list)
    outs: list[Belt] = field(default_factory=list)
    loop: int = 0
    reaches: int = 0

    @property
    def asks(self) -> bool:
        """Whether the PLC asks here where a tote goes next."""
        return bool(self.outs) and (self.scanner or (self.station and bool(self.ins)))

    @property
    def reads_on_arrival(self) -> bool:
        """A scanner reads a tote at the stop before its point; at a source or plain merge, just after."""
        return len(self.ins) == 1 or (bool(self.ins) and len(self.outs) != 1)

    @property
    def onward(self) -> Belt:
        """Straight on; but in a loop, the first belt that stays in it."""
        return next((belt for belt in self.outs if belt.loop), self.outs[0])

    def leads_to(self, point: int) -> bool:
        """Whether a tote that has come here is at ``point``, or can get there."""
        return point == self.number or bool(self.reaches >> point & 1)


class Network:
    def __init__(
        self, spans: Sequence[Span], pitch_m: float, scanners: Collection[str], stations: Mapping[str, float]
    ) -> None:
        self.pitch_m = pitch_m
        names = dict.fromkeys(name for span in spans for name in (span.start, span.end))
        self.points = {
            number: Point(number, name, name in scanners, name in stations, stations.get(name, 0.0))
            for number, name in enumerate(names, 1)
        }
        self.named = {point.name: point for point in self.points.values()}
        ends = [(self.named[span.start], self.named[span.end]) for span in spans]
        self._find_loops(ends)
        self.belts: dict[int, Belt] = {}
        for number, (span, (start, end)) in enumerate(zip(spans, ends, strict=True), 1):
            belt = self.belts[number] = Belt(
                number,
                span.name,
                start.number,
                end.number,
                span.length_m,
                span.speed_m_per_s,
                seconds=span.length_m / span.speed_m_per_s,
                headway_seconds=pitch_m / span.speed_m_per_s,
                # A tote is on the belt that its front is on. An exit has one place of its own.
                room=max(1, math.ceil(span.length_m / pitch_m - 1e-9)) + (not end.reaches),
                loop=start.loop if start.loop == end.loop else 0,
            )
            start.outs.append(belt)
            end.ins.append(belt)
        self.belt_named = {belt.name: belt for belt in self.belts.values()}
        self.sources = [point for point in self.points.values() if not point.ins]
        self.exits = [point for point in self.points.values() if not point.outs]
        self.limits: dict[int, int] = {}
        """For each loop, how many totes it may hold and never lock."""
        for ring in self.rings():
            loose = int(_RING_FILL * sum(belt.length_m for belt in ring) / pitch_m)
            limit = max(1, min(loose, sum(belt.room for belt in ring) - 2, 2**16 - 1))
            self.limits[ring[0].loop] = min(limit, self.limits.get(ring[0].loop, limit))

    def rings(self) -> Iterator[list[Belt]]:
        walked: set[int] = set()
        for point in self.points.values():
            path: dict[int, Belt] = {}
            while point.loop and point.number not in walked:
                walked.add(point.number)
                path[point.number] = point.onward
                point = self.points[point.onward.end]
            if point.number in path:
                yield list(path.values())[list(path).index(point.number) :]

    def lead_in(self, source: Point) -> list[Belt]:
        """The belts from a source to the first point that is a scanner, a divert or an exit."""
        belts: list[Belt] = []
        point = source
        while not point.scanner and len(point.outs) == 1 and len(belts) < len(self.belts):
            belts.append(point.outs[0])
            point = self.points[point.outs[0].end]
        return belts

    def first_stop(self, source: Point) -> Point:
        """Where ``lead_in`` ends."""
        return self.points[belts[-1].end] if (belts := self.lead_in(source)) else source

    def _find_loops(self, ends: Sequence[tuple[Point, Point]]) -> None:
        import networkx

        graph = networkx.DiGraph([(start.number, end.number) for start, end in ends])
        parts = networkx.condensation(graph)
        part_of: dict[int, int] = parts.graph["mapping"]
        loops: dict[int, int] = {}
        for number, (start, end) in enumerate(ends, 1):
            if part_of[start.number] == part_of[end.number]:
                loops.setdefault(part_of[start.number], number)
        at_or_beyond: dict[int, int] = {}
        for part in reversed(list(networkx.topological_sort(parts))):
            members = parts.nodes[part]["members"]
            own, beyond = sum(1 << member for member in members), 0
            for later in parts.successors(part):
                beyond |= at_or_beyond[later]
            at_or_beyond[part] = own | beyond
            for member in members:
                self.points[member].loop = loops.get(part, 0)
                self.points[member].reaches = beyond | (own if part in loops else 0)
