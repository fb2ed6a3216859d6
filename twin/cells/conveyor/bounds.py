"""What no routing can beat: the maximum flow from the sources to the exits, and the shortest time."""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from twin.cells.conveyor.keys import ConveyorKeys
from twin.cells.conveyor.network import Point
from twin.cells.conveyor.ways import SHUNNED_SECONDS

_PARTS = 10**6  # of a tote an hour: the flow algorithms want whole numbers
_START, _END = "start", "end"


class Bound(NamedTuple):
    """``set_by`` names the belts, or stations, that are all busy at that rate: ``belt merge-scan``."""

    totes_per_hour: float
    set_by: tuple[str, ...]


def bound_of(config: ConveyorKeys) -> Bound:
    """For the best mix of totes, bound for any exit that a rule names. A given mix may get less."""
    import networkx

    graph = networkx.DiGraph()
    names: dict[tuple[Hashable, Hashable], list[str]] = {}
    for start, end, seconds, name in _edges(config):
        if seconds:
            known = graph.get_edge_data(start, end, {}).get("capacity", 0)
            graph.add_edge(start, end, capacity=known + round(_PARTS * 3600 / seconds))
            names.setdefault((start, end), []).append(name)
        else:
            graph.add_edge(start, end)
    # The cut lies next to the flow's end. Reversed, it names the first of several equal belts in a row.
    parts, (beyond, before) = networkx.minimum_cut(graph.reverse(), _END, _START)
    cut = (name for (start, end), each in names.items() if start in before and end in beyond for name in each)
    bounds = [Bound(parts / _PARTS, tuple(cut))]
    goals, points = config.matcher.goals, config.network.points
    for station in sorted(
        set(goals[0].via).intersection(*(goal.via for goal in goals)) if config.rules else ()
    ):
        point = points[station]
        bounds.append(Bound(3600 * sum(1 / belt.headway_seconds for belt in point.ins), _belts_into(point)))
        if point.handling_seconds:
            bounds.append(Bound(3600 / point.handling_seconds, (f"station {point.name}",)))
    return min(bounds, key=lambda bound: round(bound.totes_per_hour, 3))


def _belts_into(point: Point) -> tuple[str, ...]:
    return tuple(f"belt {belt.name}" for belt in point.ins)


def _edges(config: ConveyorKeys) -> Iterator[tuple[Hashable, Hashable, float, str]]:
    """With the seconds for each tote, or 0. A point is an edge too: from its number to the negative."""
    network = config.network
    for point in network.points.values():
        seconds, name = point.handling_seconds, f"station {point.name}"
        if len(point.ins) > 1 and len(point.outs) > 1:  # one tote crosses at a time
            crossing = config.tote_m / max(belt.speed_m_per_s for belt in (*point.ins, *point.outs))
            seconds, name = max((seconds, name), (crossing, f"crossing {point.name}"))
        yield point.number, -point.number, seconds, name
    for belt in network.belts.values():
        yield -belt.start, belt.end, belt.headway_seconds, f"belt {belt.name}"
    yield from ((_START, source.number, 0.0, "") for source in network.sources)
    yield from ((-number, _END, 0.0, "") for number in _useful_exits(config))


def _useful_exits(config: ConveyorKeys) -> list[int]:
    """Without rules, the totes are those of flows, and may leave anywhere but at the reject exit."""
    if config.rules:
        return list(dict.fromkeys(number for goal in config.matcher.goals for number in goal.exits))
    others = [point.number for point in config.network.exits if point is not config.reject_exit]
    return others or [config.reject_exit.number]


def lead_seconds(config: ConveyorKeys, bound: Bound) -> float:
    """The shortest time from a source to an exit, less what the first totes count for at the bound."""
    costs = [config.ways.tree(number).cost for number in _useful_exits(config)]
    reachable = (cost[source.number] for cost in costs for source in config.network.sources)
    shortest = min(seconds % SHUNNED_SECONDS for seconds in reachable if seconds < math.inf)
    return max(0.0, shortest - len(bound.set_by) * 3600 / bound.totes_per_hour)
