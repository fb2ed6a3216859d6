"""Fits whole orders into trips whose routes are already chosen: bin packing with eligibility."""

import numpy as np

from twin.planning.batching.compiled import draw
from twin.planning.batching.problem import Budget, Problem, Trips
from twin.planning.kernels import Ints, kernel

_MOVES_PER_ORDER = 1500
_TRIAL_MOVES = 100_000
_TRIALS = 30
_ROUNDS = 8
_TRIES_PER_VISIT = 40
_NEARBY = 8
_UPHILL_CHANCE = 0.002


def load_carts(problem: Problem, trips: Trips, routes: list[int], budget: Budget) -> Trips:
    """Makes ``trips``, which keep to ``routes`` but may be overfull, fit their carts.

    Routes were chosen as if orders could be split. Where whole orders do not fit, a route is widened.
    """
    capacity, layout = problem.cart.capacity, problem.layout
    masks, loads = np.array(problem.masks, np.int64), np.array(problem.loads, np.int64)
    width = min(len(masks), max(map(len, trips)) + capacity)

    def level(routes: list[int], start: Ints, moves: int) -> tuple[int, Ints]:
        trip_of = start.copy()
        return _level(masks, loads, np.array(routes), trip_of, capacity, width, moves, budget.seed), trip_of

    trip_of = np.zeros(len(masks), np.int64)
    for number, trip in enumerate(trips):
        trip_of[trip] = number
    excess, trip_of = level(routes, trip_of, budget.count(_MOVES_PER_ORDER * min(len(masks), 5000)))

    for _ in range(_ROUNDS):
        if not excess or not budget.seconds_left():
            break
        routes = routes if 0 in routes else [*routes, 0]  # Widening an empty route adds a trip.
        crowded = set(masks[np.bincount(trip_of, loads)[trip_of] > capacity].tolist())
        widenings = {
            (layout.length(route | mask) - layout.length(route), route, layout.covered(route | mask))
            for route in set(routes)
            for mask in crowded
            if mask & ~route
        }
        trials: list[tuple[float, int, list[int], Ints]] = []
        for added, route, wider in sorted(widenings)[: budget.count(_TRIALS)]:
            widened = routes.copy()
            widened[routes.index(route)] = wider
            left, levelled = level(widened, trip_of, _TRIAL_MOVES)
            if left < excess:
                trials.append((added / (excess - left), left, widened, levelled))
            if not left:
                break
        if not trials:
            break
        _, excess, routes, trip_of = min(trials, key=lambda trial: trial[:2])

    loaded: Trips = [[] for _ in routes]
    for order, number in enumerate(trip_of.tolist()):
        loaded[number].append(order)
    return _rehouse_excess(problem, loaded)


def _rehouse_excess(problem: Problem, trips: Trips) -> Trips:
    """The last resort: the smallest orders leave overfull carts for wherever they add least to the walk."""
    loads, capacity, length = problem.loads, problem.cart.capacity, problem.layout.length
    homeless = []
    for trip in trips:
        trip.sort(key=loads.__getitem__, reverse=True)
        while sum(loads[order] for order in trip) > capacity:
            homeless.append(trip.pop())
    for order in sorted(homeless, key=loads.__getitem__, reverse=True):
        if trips[-1]:
            trips.append([])
        roomy = [trip for trip in trips if sum(loads[other] for other in trip) + loads[order] <= capacity]
        added = [length(problem.mask([*trip, order])) - length(problem.mask(trip)) for trip in roomy]
        roomy[added.index(min(added))].append(order)
    return trips


@kernel
def _level(
    masks: Ints, loads: Ints, routes: Ints, best: Ints, capacity: int, width: int, moves: int, seed: int
) -> int:
    """A random walk that pushes each excess from cart to cart until it meets a gap.

    A move sends one order to another cart and takes back whatever fits the room that it left. ``best`` gives
    each order's trip, and ends as the least overfull arrangement met, whose excess is returned.
    """
    np.random.seed(seed)
    trips = len(routes)
    members, count, load = np.zeros((trips, width), np.int64), np.zeros_like(routes), np.zeros_like(routes)
    for order in range(len(best)):
        trip = best[order]
        members[trip, count[trip]] = order
        count[trip] += 1
        load[trip] += loads[order]
    excess = 0
    for trip in range(trips):
        excess += max(0, load[trip] - capacity)
    least, back = excess, np.zeros(width, np.int64)

    source = 0
    while excess and moves > 0:
        source = (source + 1) % trips
        # Carts that are not overfull take a turn now and then, which lets the gaps wander too.
        for _ in range(_TRIES_PER_VISIT if load[source] > capacity else int(draw(trips) < 20)):
            moves -= 1
            # Trips with one route lie side by side, and can trade any of their orders.
            target = draw(trips) if draw(2) else (source + draw(2 * _NEARBY) - _NEARBY) % trips
            slot = draw(count[source])
            order = members[source, slot]
            if count[source] == 0 or target == source or masks[order] & ~routes[target]:
                continue
            room, need = capacity - load[source] + loads[order], load[target] + loads[order] - capacity
            if need > room and draw(4) == 0:
                room = need
            returned = taken = 0
            start = draw(count[target])
            for step in range(count[target]):
                if returned >= min(need, room):
                    break
                place = (start + step) % count[target]
                other = members[target, place]
                if masks[other] & ~routes[source] == 0 and returned + loads[other] <= room:
                    back[taken] = place
                    taken += 1
                    returned += loads[other]
            shift = loads[order] - returned
            change = max(0, load[source] - shift - capacity) - max(0, load[source] - capacity)
            change += max(0, load[target] + shift - capacity) - max(0, load[target] - capacity)
            if change > 0 and np.random.random() > _UPHILL_CHANCE**change:
                continue
            if max(count[source] + taken, count[target] + 1) > width:
                continue

            count[source] -= 1
            members[source, slot] = members[source, count[source]]
            members[target, count[target]] = order
            for place in back[:taken]:
                members[source, count[source]] = members[target, place]
                members[target, place] = -1
                count[source] += 1
            kept = 0
            for place in range(count[target] + 1):
                if members[target, place] >= 0:
                    members[target, kept] = members[target, place]
                    kept += 1
            count[target] = kept
            load[source] -= shift
            load[target] += shift
            excess += change
            if excess < least:
                least = excess
                for trip in range(trips):
                    for place in range(count[trip]):
                        best[members[trip, place]] = trip
            if load[source] <= capacity:
                break
    return least
