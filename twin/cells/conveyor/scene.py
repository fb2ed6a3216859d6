"""Draws the network, with each tote where the controller reckons it to be."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.network import Belt, Point
from twin.cells.conveyor.signals import Condition
from twin.cells.conveyor.state import ConveyorState
from twin.core.scene import Box, Caption, Shape, Tone, Track

_LETTER_WIDTH = 7.0
_NAMED_FROM = 45.0  # with points closer than this, names would overlap, and are left to the tooltips


def draw(config: ConveyorConfig, state: ConveyorState, now: float) -> Iterator[Shape]:
    marks: dict[str, tuple[Tone, str]] = dict.fromkeys(state.out_of_service, ("warning", "is out of service"))
    for name, condition in state.down.items():
        marks[name] = "alarm", "has a full exit" if condition == Condition.EXIT_FULL else "is stuck"
    yield from layout(config, marks, state.exits)
    reject = config.reject_exit.number
    for label, belt, metres in _reckoned(config, state, state.uptime(now)):
        tote, to = state.totes[label], config.code_names["point"].get(state.totes[label].to, "")
        tone: Tone = "warning" if tote.to == reject and tote.mishap else "active"
        yield tote_at(config, belt, metres, label, tone, f"tote {label}" + f", to {to}" * bool(to))


def layout(
    config: ConveyorConfig, marks: Mapping[str, tuple[Tone, str]], exits: Mapping[str, int]
) -> Iterator[Shape]:
    """The belts and points. ``marks`` gives some belts a tone, and says why; ``exits`` counts the totes."""
    plan, width = config.plan, _belt_width(config)
    for number, belt in config.network.belts.items():
        yield Track(plan.belts[number], width, marks.get(belt.name, ("structure",))[0])
    for point in config.network.points.values():
        yield from _point(config, point, width, exits)
    for name, (tone, text) in marks.items():
        if (marked := config.network.belt_named.get(name)) is not None:
            x, y = plan.along(marked.number, 0.5)
            yield Box(x, y - width, 14, 14, tone, hint=f"belt {name} {text}", round=True)


def tote_at(config: ConveyorConfig, belt: Belt, metres: float, label: str, tone: Tone, hint: str) -> Box:
    """``metres`` from the belt's start."""
    size = max(3.0, 0.55 * _belt_width(config))
    return Box(*config.plan.along(belt.number, metres / belt.length_m), size, size, tone, id=label, hint=hint)


def _belt_width(config: ConveyorConfig) -> float:
    return max(2.0, min(16.0, min(config.plan.spacing) / 3))


def _point(config: ConveyorConfig, point: Point, width: float, exits: Mapping[str, int]) -> Iterator[Shape]:
    plan = config.plan
    (x, y), (across, down) = plan.points[point.number], plan.spacing
    roomy = across >= _NAMED_FROM and down >= 0.8 * _NAMED_FROM
    if not point.outs:
        count, kind = exits.get(point.name, 0), "reject exit" if point is config.reject_exit else "exit"
        hint = f"{kind} {point.name}: {count:,} totes"
        size = (min(52.0, 0.7 * across), 24.0) if roomy else (1.5 * width, 1.5 * width)
        before = plan.belts[point.ins[0].number][-2]  # the box lies beyond the belt's end
        if abs(x - before[0]) > abs(y - before[1]):
            x += math.copysign(size[0] / 2 - 2, x - before[0])
        else:
            y += math.copysign(size[1] / 2 - 2, y - before[1])
        yield Box(x, y, *size, "idle", str(count) * roomy, hint=hint)
    elif point.station:
        hint = f"station {point.name}: {point.handling_seconds:g} s"
        yield Box(x, y, 1.6 * width, 1.6 * width, "idle", hint=hint)
    elif point.scanner:
        yield Box(x, y, width / 4, 1.7 * width, "active", hint=f"scanner {point.name}")
    else:
        yield Box(x, y, width / 2, width / 2, "idle", hint=point.name, round=True)
    if roomy and (len(point.ins) != 1 or len(point.outs) != 1 or point.asks):
        letters = int(min(across, 110.0) / _LETTER_WIDTH)
        name = point.name if len(point.name) <= letters else f"{point.name[: letters - 1]}…"
        above = point.outs and not any(plan.belts[b.number][1][1] < y for b in point.outs)
        above = above and not any(plan.belts[b.number][-2][1] < y for b in point.ins)
        yield Caption(x, y - width - 3 if above else y + width + 13, name)


def _reckoned(
    config: ConveyorConfig, state: ConveyorState, uptime: float
) -> Iterator[tuple[str, Belt, float]]:
    """Each tote runs freely toward its place, and then queues behind those that are there before it."""
    pitch, points = config.network.pitch_m, config.network.points
    legs = []
    for label, tote in state.totes.items():
        if tote.to and (leg := config.ways.leg(tote.at, tote.to, tote.via)) is not None:
            seconds = uptime - tote.since - points[tote.at].handling_seconds
            legs.append((-seconds, label, leg.belts, seconds))
    last_at: dict[Belt, float] = defaultdict(lambda: math.inf)
    for _, label, belts, seconds in sorted(legs, key=lambda each: each[:2]):
        place = 0
        while (
            place < len(belts) - 1 and seconds > belts[place].seconds and belts[place].name not in state.down
        ):
            seconds -= belts[place].seconds
            place += 1
        metres = max(0.0, seconds * belts[place].speed_m_per_s)
        while place and last_at[belts[place]] < pitch:
            place, metres = place - 1, math.inf
        belt = belts[place]
        last_at[belt] = max(0.0, min(metres, belt.length_m - config.tote_m / 2, last_at[belt] - pitch))
        yield label, belt, last_at[belt]
