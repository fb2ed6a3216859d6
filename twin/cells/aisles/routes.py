"""A trip's stops in walking order, and where its picker is, as far as confirmations tell."""

from collections.abc import Sequence
from itertools import groupby, pairwise

from twin.cells.aisles.config import AislesConfig
from twin.cells.aisles.state import AislesState, Trip, Visit
from twin.core.orders import Order
from twin.planning.batching.layout import Layout, mask_of
from twin.planning.batching.problem import Floor, Underway


def visits_for(
    layout: Layout, cart: Sequence[tuple[Order, Sequence[int]]], closed: Sequence[int] = ()
) -> list[Visit]:
    """``cart`` has each order with the pieces to pick for each line. No ``closed`` aisle is walked idly."""
    picks: dict[int, list[tuple[int, int, int, int]]] = {}
    for slot, (order, pieces) in enumerate(cart, 1):
        for number, (line, lacking) in enumerate(zip(order.lines, pieces, strict=True), 1):
            if lacking:
                picks.setdefault(line.aisle or 0, []).append((line.position or 0, slot, number, lacking))
    visits = []
    for leg, planned in enumerate(layout.route(mask_of(picks))):
        up, aisle = leg % 2 == 0, planned
        if planned in closed and planned not in picks:
            aisle = next(iter(detours(layout, planned, closed)), planned)
        here = sorted(picks.pop(aisle, ()), key=lambda pick: pick[0], reverse=not up)
        visits += [Visit(aisle, up, *pick) for pick in here] or [Visit(aisle, up, 0)]
    return visits


def detours(layout: Layout, aisle: int, closed: Sequence[int]) -> list[int]:
    """The open aisles that may be walked in the same direction, the nearest first."""
    step = 2 if layout.routing == "one-way" else 1
    alike = range((aisle - 1) % step + 1, layout.aisles + 1, step)
    return sorted((other for other in alike if other not in closed), key=lambda other: abs(other - aisle))


def legs_of(visits: Sequence[Visit]) -> list[list[Visit]]:
    return [list(leg) for _, leg in groupby(visits, key=lambda visit: (visit.aisle, visit.up))]


def distance(layout: Layout, visits: Sequence[Visit]) -> int:
    """From the station and back."""
    aisles = [leg[0].aisle for leg in legs_of(visits)]
    sideways = sum(abs(after - before) for before, after in pairwise([1, *aisles, 1]))
    return len(aisles) * (layout.positions + 1) + sideways * layout.spacing


def floor_of(config: AislesConfig, state: AislesState, uptime: float) -> Floor | None:
    """Times count from now. Pickers who have not yet been heard of are expected one after another."""
    free, underway = [], []
    for picker in range(1, config.pickers + 1):
        trip = state.trips.get(picker)
        if trip is not None and trip.started_at is not None and _is_walkable(config, trip):
            underway.append(_rest_of(config, trip, trip.started_at, uptime))
        elif picker not in state.away and f"picker-{picker}" not in state.out_of_service:
            free.append(0.0 if picker in state.idle else (picker - 1) * config.crew.stagger_seconds)
    return Floor(tuple(free), tuple(underway)) if free or underway else None


def _is_walkable(config: AislesConfig, trip: Trip) -> bool:
    """An incumbent's trip may name places that our layout lacks."""
    inside = (
        1 <= visit.aisle <= config.aisles and visit.position <= config.positions for visit in trip.visits
    )
    return bool(trip.visits) and all(inside)


def _rest_of(config: AislesConfig, trip: Trip, started_at: float, uptime: float) -> Underway:
    """From the mouth of the aisle of the latest confirmation, which fixes who is ahead of whom in it."""
    legs, walk = legs_of(trip.visits), config.walk_seconds
    clock, aisle = started_at + config.load_seconds - uptime, 1
    current, mouth_at, seen = 0, None, (0, 0.0)
    for index, leg in enumerate(legs):
        clock += abs(leg[0].aisle - aisle) * config.layout.spacing * walk
        aisle, ahead = leg[0].aisle, config.positions + 1
        mouth_at, arrived = clock if mouth_at is None else mouth_at, clock
        for visit in leg:
            if visit.confirmed_at is not None:
                clock = visit.confirmed_at - uptime
                current, mouth_at, seen = index, arrived, (visit.position, clock)
                ahead = config.positions + 1 - visit.position if visit.up else visit.position
        clock += ahead * walk
    rest = [visit for leg in legs[current:] for visit in leg if visit.slot and visit.confirmed_at is None]
    route = tuple(leg[0].aisle for leg in legs[current:])
    return Underway(mouth_at or 0.0, route, tuple((visit.aisle, visit.position) for visit in rest), seen)


def walk_before(trip: Trip, stop: int, reached_at: float) -> tuple[float, ...]:
    """The positions walked since the stop before and the seconds taken, if that was in the same aisle."""
    before, visit = trip.visits[max(0, stop - 2)], trip.visits[stop - 1]
    if before.confirmed_at is None or before.aisle != visit.aisle or before.position == visit.position:
        return ()
    return abs(visit.position - before.position), reached_at - before.confirmed_at
