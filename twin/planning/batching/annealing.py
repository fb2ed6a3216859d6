"""Simulated annealing on the batches and their release order, over a window of release positions."""

from typing import NamedTuple

import numpy as np

from twin.planning.batching.compiled import draw, route_length, write_route
from twin.planning.batching.layout import Shape
from twin.planning.batching.problem import Problem, Trips
from twin.planning.batching.timing import Pace, Schedule, State, run
from twin.planning.kernels import Ints, kernel

_NOBODY = -1
_PROPOSALS_PER_EVALUATION = 20


class Rule(NamedTuple):
    """Which neighbours are tried, and what they cost beyond walking and blocking."""

    batch_swap_share: float
    same_route_only: bool
    may_lengthen: bool
    completion_weight: float
    temperature_seconds: float


class Carts(NamedTuple):
    """Who rides in each trip, and the orders' facts. Order ``o`` has lines ``first_line[o]`` to the next."""

    members: Ints
    sizes: Ints
    masks: Ints
    loads: Ints
    first_line: Ints
    locations: Ints
    capacity: int
    pick_seconds: float
    shape: Shape


def carts_of(problem: Problem, trips: Trips) -> Carts:
    members = np.zeros((len(trips), min(problem.cart.capacity, len(problem.orders))), np.int64)
    for row, trip in zip(members, trips, strict=True):
        row[: len(trip)] = trip
    return Carts(
        members,
        np.array([len(trip) for trip in trips], np.int64),
        np.array(problem.masks, np.int64),
        np.array(problem.loads, np.int64),
        np.cumsum([0, *(len(order.lines) for order in problem.orders)], dtype=np.int64),
        np.array([(line.aisle, line.position) for order in problem.orders for line in order.lines], np.int64),
        problem.cart.capacity,
        float(problem.crew.pick_seconds),
        problem.layout.shape,
    )


def trips_of(carts: Carts, schedule: Schedule) -> Trips:
    return [sorted(carts.members[trip, : carts.sizes[trip]].tolist()) for trip in schedule.release]


@kernel
def anneal(
    carts: Carts,
    schedule: Schedule,
    pace: Pace,
    start: State,
    first: int,
    last: int,
    rule: Rule,
    evaluations: int,
    seed: int,
) -> None:
    """Improves the releases from ``first`` up to ``last``, trading with those and with all later ones.

    The worst cost that would be accepted is drawn before a neighbour is timed, so most timings stop early.
    """
    np.random.seed(seed)
    release, walk_seconds = schedule.release, pace.walk_seconds
    state = State(
        start.clock.copy(), start.trip.copy(), start.leg.copy(), start.left.copy(), start.went_up.copy()
    )
    scratch = np.zeros(carts.shape[0] + 2, np.int64)
    weight = rule.completion_weight
    blocked, makespan = run(schedule, pace, state, first, last, False, np.inf)
    cost = blocked + weight * makespan
    done = 0
    for _ in range(evaluations * _PROPOSALS_PER_EVALUATION):
        if done == evaluations or cost == 0:
            break
        here = first + draw(last - first)
        there = first + draw((last if draw(2) else len(release)) - first)
        if here == there:
            continue
        trip, other = release[here], release[there]
        slack = -np.log(1 - np.random.random()) * rule.temperature_seconds * (1 - done / evaluations)
        whole = np.random.random() < rule.batch_swap_share
        going = coming = _NOBODY
        if whole:
            release[here], release[there] = other, trip
        else:
            going = carts.members[trip, draw(carts.sizes[trip])]
            slot = draw(carts.sizes[other] + 1)  # One past the last order moves an order one way only.
            coming = carts.members[other, slot] if slot < carts.sizes[other] else _NOBODY
            mask, new_mask = _masks_around(carts, trip, going, coming)
            other_mask, other_new_mask = _masks_around(carts, other, coming, going)
            if (
                new_mask == 0
                or other_new_mask == 0
                or (rule.same_route_only and not _same_route(schedule, trip, other))
            ):
                continue
            longer = route_length(new_mask, carts.shape, scratch) - route_length(mask, carts.shape, scratch)
            longer += route_length(other_new_mask, carts.shape, scratch)
            longer -= route_length(other_mask, carts.shape, scratch)
            if longer > 0 and not rule.may_lengthen:
                continue
            slack -= longer * walk_seconds
            _replace(carts, schedule, trip, going, coming)
            _replace(carts, schedule, other, coming, going)

        done += 1
        _restore(state, start)
        blocked, makespan = run(schedule, pace, state, first, last, False, cost + slack)
        if blocked + weight * makespan <= cost + slack:
            cost = blocked + weight * makespan
        elif whole:
            release[here], release[there] = trip, other
        else:
            _replace(carts, schedule, trip, coming, going)
            _replace(carts, schedule, other, going, coming)


@kernel
def _masks_around(carts: Carts, trip: int, going: int, coming: int) -> tuple[int, int]:
    """A trip's aisles before and after an exchange. After is 0 if its cart would be empty or overfull."""
    before = after = load = 0
    for slot in range(carts.sizes[trip]):
        order = carts.members[trip, slot]
        before |= carts.masks[order]
        if order != going:
            after |= carts.masks[order]
            load += carts.loads[order]
    if coming != _NOBODY:
        after |= carts.masks[coming]
        load += carts.loads[coming]
    return before, after if load <= carts.capacity else 0


@kernel
def _same_route(schedule: Schedule, trip: int, other: int) -> bool:
    for leg in range(schedule.leg_count[trip]):
        if schedule.legs[trip, leg] != schedule.legs[other, leg]:
            return False
    return bool(schedule.leg_count[trip] == schedule.leg_count[other])


@kernel
def _replace(carts: Carts, schedule: Schedule, trip: int, going: int, coming: int) -> None:
    """Takes one order out of a trip and puts another in; either may be nobody."""
    kept = mask = 0
    for slot in range(carts.sizes[trip]):
        if carts.members[trip, slot] != going:
            carts.members[trip, kept] = carts.members[trip, slot]
            kept += 1
    if coming != _NOBODY:
        carts.members[trip, kept] = coming
        kept += 1
    carts.sizes[trip] = kept
    for slot in range(kept):
        mask |= carts.masks[carts.members[trip, slot]]
    schedule.leg_count[trip] = write_route(mask, carts.shape, schedule.legs[trip])
    for order, seconds in ((going, -carts.pick_seconds), (coming, carts.pick_seconds)):
        if order != _NOBODY:
            for line in range(carts.first_line[order], carts.first_line[order + 1]):
                schedule.pick_seconds[trip, carts.locations[line, 0], carts.locations[line, 1]] += seconds


@kernel
def _restore(state: State, start: State) -> None:
    for picker in range(len(start.clock)):
        state.clock[picker] = start.clock[picker]
        state.trip[picker] = start.trip[picker]
        state.leg[picker] = start.leg[picker]
    for aisle in range(len(start.went_up)):
        state.went_up[aisle] = start.went_up[aisle]
        for position in range(start.left.shape[1]):
            state.left[aisle, position] = start.left[aisle, position]
