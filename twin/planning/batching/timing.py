"""The fast evaluator: how long pickers block each other under a plan (Hong's Figure 29).

A position holds one picker. A picker steps towards the next position once its last occupant has begun to
step away, and until then waits in place, or at the mouth. Pickers enter an aisle in order of arrival, the
lowest number first on a tie; one who would meet oncoming pickers waits until they are out. Cross aisles and
the station never block. Nobody overtakes, so a whole aisle can be worked out at once for whoever reaches a
mouth next.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.planning.batching.problem import Floor, Problem, Trips
from twin.planning.kernels import Floats, Ints, kernel

_AT_STATION = -1


@dataclass(frozen=True, slots=True)
class Timing:
    """Walking and blocking are summed over the pickers. The makespan ends with the last unloading."""

    walk_seconds: float
    blocked_seconds: float
    makespan_seconds: float


class Pace(NamedTuple):
    """``margin_seconds`` is a gap that planning keeps behind the picker ahead; real pickers keep none."""

    walk_seconds: float
    sideways_seconds: float
    load_seconds: float
    unload_seconds: float
    margin_seconds: float


class Schedule(NamedTuple):
    """Rows are trips; those already under way come last, and are not in ``release``."""

    release: Ints
    legs: Ints
    leg_count: Ints
    pick_seconds: Floats  # By trip, aisle and position.
    seen_position: Ints
    seen_seconds: Floats


class State(NamedTuple):
    """By picker: when it is next at a mouth or free at the station, its trip, and its leg of that trip.

    By aisle: when each position was last left, and whether the last picker went up (1) or down (0).
    """

    clock: Floats
    trip: Ints
    leg: Ints
    left: Floats
    went_up: Ints


def evaluate(problem: Problem, trips: Trips) -> Timing:
    schedule, state = prepare(problem, trips)
    blocked, makespan = run(schedule, pace_of(problem), state, 0, len(trips), False, np.inf)
    return Timing(problem.distance(trips) * problem.crew.walk_seconds, blocked, makespan)


def pace_of(problem: Problem, margin_seconds: float = 0.0) -> Pace:
    crew = problem.crew
    sideways = crew.walk_seconds * problem.layout.spacing
    return Pace(
        *map(float, (crew.walk_seconds, sideways, crew.load_seconds, crew.unload_seconds, margin_seconds))
    )


def prepare(problem: Problem, trips: Trips) -> tuple[Schedule, State]:
    layout, crew = problem.layout, problem.crew
    floor = problem.floor or Floor(tuple(crew.stagger_seconds * picker for picker in range(crew.pickers)))
    routes = [layout.route(problem.mask(trip)) for trip in trips] + [rest.route for rest in floor.underway]
    picks = [
        [(line.aisle or 0, line.position or 0) for order in trip for line in problem.orders[order].lines]
        for trip in trips
    ] + [list(rest.picks) for rest in floor.underway]

    schedule = Schedule(
        np.arange(len(trips), dtype=np.int64),
        np.zeros((len(routes), max([layout.aisles + 2, *map(len, routes)])), np.int64),
        np.array([len(route) for route in routes], np.int64),
        np.zeros((len(routes), layout.aisles + 1, layout.positions + 1)),
        np.array([0] * len(trips) + [rest.seen[0] for rest in floor.underway], np.int64),
        np.array([0] * len(trips) + [rest.seen[1] for rest in floor.underway], np.float64),
    )
    for trip, route in enumerate(routes):
        schedule.legs[trip, : len(route)] = route
        for aisle, position in picks[trip]:
            schedule.pick_seconds[trip, aisle, position] += crew.pick_seconds
    clocks = [*floor.free_seconds, *(rest.seconds for rest in floor.underway)]
    return schedule, State(
        np.array(clocks, np.float64),
        np.array([_AT_STATION] * len(floor.free_seconds) + list(range(len(trips), len(routes))), np.int64),
        np.zeros(len(clocks), np.int64),
        np.full((layout.aisles + 1, layout.positions + 1), -np.inf),
        np.zeros(layout.aisles + 1, np.int64),
    )


@kernel
def run(
    schedule: Schedule, pace: Pace, state: State, first: int, last: int, pause: bool, limit: float
) -> tuple[float, float]:
    """Releases the trips from ``first`` up to ``last``, and returns the seconds blocked and the makespan.

    With ``pause`` it stops as ``last`` is due, so that ``state`` can be run on from there. It gives up as
    soon as the blocking passes ``limit``.
    """
    release, legs, leg_count, pick_seconds, seen_position, seen_seconds = schedule
    clock, trip_of, leg_of, left, went_up = state
    positions = left.shape[1] - 1
    blocked = makespan = 0.0
    while len(clock) and blocked <= limit:
        picker = 0
        for other in range(1, len(clock)):
            if clock[other] < clock[picker]:
                picker = other
        now, trip = clock[picker], trip_of[picker]
        if now == np.inf or (pause and trip == _AT_STATION and first == last):
            break
        if trip == _AT_STATION:
            if first == last:
                clock[picker] = np.inf
                continue
            trip_of[picker], leg_of[picker] = release[first], 0
            clock[picker] = now + pace.load_seconds + pace.sideways_seconds * (legs[release[first], 0] - 1)
            first += 1
            continue

        leg = leg_of[picker]
        aisle, up = legs[trip, leg], 1 - (leg_count[trip] - leg) % 2
        picking = 1.0
        for earlier in range(leg):
            if legs[trip, earlier] == aisle:
                picking = 0.0
        position, step = (1, 1) if up else (positions, -1)
        if went_up[aisle] != up:  # The last picker came the other way, and has a step to go from here.
            wait = max(0.0, left[aisle, position] + pace.walk_seconds - now)
            now, blocked, went_up[aisle] = now + wait, blocked + wait, up
        behind = 0  # The mouth.
        seen = seen_position[trip] if leg == 0 else 0
        for _ in range(positions):
            leaving = max(now, left[aisle, position] + pace.margin_seconds)
            blocked += leaving - now
            left[aisle, behind] = leaving
            now = leaving + (pace.walk_seconds + picking * pick_seconds[trip, aisle, position])
            if position == seen:
                now = max(now, seen_seconds[trip])
            behind, position = position, position + step
        left[aisle, behind] = now
        now += pace.walk_seconds

        if leg + 1 < leg_count[trip]:
            leg_of[picker] = leg + 1
            clock[picker] = now + pace.sideways_seconds * abs(legs[trip, leg + 1] - aisle)
        else:
            trip_of[picker] = _AT_STATION
            clock[picker] = now + pace.sideways_seconds * (aisle - 1) + pace.unload_seconds
            makespan = max(makespan, clock[picker])
    return blocked, makespan
