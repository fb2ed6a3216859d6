"""Refuses a layout that cannot work, and names the key at fault."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from twin.cells.conveyor.keys import ConveyorKeys
from twin.cells.conveyor.network import Network, Point
from twin.cells.conveyor.rules import Goal
from twin.core.errors import suggest
from twin.core.settings import KeyFault

Key = tuple[str | int, ...]


class Notice(NamedTuple):
    """The time that a tote takes from where the PLC asks to the divert that needs the answer."""

    asks: Point
    divert: Point
    seconds: float


def notices(network: Network) -> Iterator[Notice]:
    for asks in network.points.values():
        if asks.asks:
            point, seconds = (
                asks,
                0.0 if asks.scanner and not asks.reads_on_arrival else asks.handling_seconds,
            )
            for _ in network.belts:
                if len(point.outs) != 1 or (point.asks and point is not asks):
                    break
                seconds += point.outs[0].seconds
                point = network.points[point.outs[0].end]
            if len(point.outs) > 1 and (point is asks or not point.asks):
                yield Notice(asks, point, 0.0 if point is asks else seconds)


def serves(network: Network, start: Point, goal: Goal) -> bool:
    """Whether a tote at ``start`` can visit the goal's stations in order, and then reach one of its exits."""
    stops = [start, *(network.points[station] for station in goal.via)]
    in_order = all(here.leads_to(there.number) for here, there in pairwise(stops))
    return in_order and any(map(stops[-1].leads_to, goal.exits))


def check_names(config: ConveyorKeys) -> None:
    """Needs no network, so that one can be built afterwards."""
    tags: dict[str, str] = {}
    for number, span in enumerate(config.spans):
        if span.start == span.end:
            raise KeyFault(("belts", number, "to"), f"the belt ends at {span.end}, where it begins")
        if (tag := span.name.replace("-", "_")) in tags:
            cause = f"an earlier belt is called {tags[tag]} too; give one of them another name"
            raise KeyFault(("belts", number), cause)
        tags[tag] = span.name
    starts, ends = {span.start for span in config.spans}, {span.end for span in config.spans}
    if starts <= ends:
        raise KeyFault(("belts",), "there is no source: a belt leads into every point")
    if ends <= starts:
        raise KeyFault(("belts",), "there is no exit: a belt leads out of every point")
    points = starts | ends
    for key, name, role in _named_points(config):
        if name not in points:
            known = {"exit": ends - starts, "midway": ends & starts}.get(role) or points
            raise KeyFault(key, f"no belt begins or ends at {name!r}; {suggest(name, known)}")
        if role == "exit" and name in starts:
            raise KeyFault(key, f"{name} is not an exit, since a belt leads out of it")
        if role == "midway" and not (name in starts and name in ends):
            raise KeyFault(
                key, f"{name} is {'a source' if name in starts else 'an exit'}, not a point midway"
            )


def _named_points(config: ConveyorKeys) -> Iterator[tuple[Key, str, str]]:
    yield from ((("scanners",), name, "") for name in config.scanners)
    yield from ((("stations", name), name, "") for name in config.stations)
    yield from ((("points", name), name, "") for name in config.points)
    if config.reject is not None:
        yield ("reject",), config.reject, "exit"
    for number, rule in enumerate(config.rules):
        yield from ((("rules", number, "to"), name, "exit") for name in rule.to)
        yield from ((("rules", number, "via"), name, "midway") for name in rule.via)


def check_layout(config: ConveyorKeys) -> None:
    network = config.network
    for point in (*network.exits, *network.points.values()):
        if not any(source.leads_to(point.number) for source in network.sources):
            what = point.name if point.outs else f"the exit {point.name}"
            raise KeyFault(_key_of(point), f"{what} cannot be reached from any source")
    exits = sum(1 << point.number for point in network.exits)
    for point in network.points.values():
        if point.outs and not point.reaches & exits:
            raise KeyFault(_key_of(point), f"no exit can be reached from {point.name}")
    for source in network.sources:
        stop = network.first_stop(source)
        if len(stop.outs) > 1 and not (stop.scanner and stop.ins):
            cause = f"the divert {stop.name} has no scanner before it on the way from {source.name}"
            raise KeyFault(("scanners",), cause)
    if config.reject_exit.outs:
        raise KeyFault(("reject",), f"missing; {suggest('', (point.name for point in network.exits))}")
    for number, (rule, goal) in enumerate(zip(config.rules, config.matcher.goals, strict=False)):
        if not any(serves(network, source, goal) for source in network.sources):
            way = " and then ".join(rule.via)
            cause = f"the rule can never be served: no way leads through {way} to {' or '.join(rule.to)}"
            raise KeyFault(("rules", number), cause)


def _key_of(point: Point) -> Key:
    return "belts", point.ins[0].number - 1


def check_way(config: ConveyorKeys, enters: str, leaves: str) -> None:
    """Whether the loads of a flow can travel between these points."""
    network = config.network
    for key, name, role, points in (
        ("enters", enters, "a source", network.sources),
        ("leaves", leaves, "an exit", network.exits),
    ):
        if name not in (names := [point.name for point in points]):
            raise KeyFault((key,), f"{name!r} is not {role} of the conveyor; {suggest(name, names)}")
    if not network.named[enters].leads_to(network.named[leaves].number):
        raise KeyFault(("leaves",), f"the exit {leaves} cannot be reached from {enters}")
    if leaves == config.reject and len(network.exits) > 1:
        raise KeyFault(("leaves",), f"{leaves} is the reject exit, so unread totes would leave there too")
