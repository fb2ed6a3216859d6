"""The classic rules: first come first served, seed, and savings. None needs a solver."""

import heapq
from collections import defaultdict, deque

from twin.planning.batching.problem import Problem, Trips

_Kind = tuple[int, int]  # Mask and load: orders or clusters of one kind are interchangeable.


def by_earliest_order(trips: Trips) -> Trips:
    """The release order of methods that only shorten the walk."""
    return sorted(sorted(trip) for trip in trips if trip)


def fcfs(problem: Problem) -> Trips:
    """Fills each cart in order of arrival, until the next order does not fit."""
    trips: Trips = []
    room = 0
    for order, load in enumerate(problem.loads):
        if load > room:
            trips.append([])
            room = problem.cart.capacity
        trips[-1].append(order)
        room -= load
    return trips


def seed(problem: Problem) -> Trips:
    """Starts a cart with the order in most aisles, then keeps adding the one that adds fewest.

    Among equals it takes the order in most aisles, which would be the hardest to place later.
    """
    waiting: dict[_Kind, deque[int]] = defaultdict(deque)
    for order, kind in enumerate(zip(problem.masks, problem.loads, strict=True)):
        waiting[kind].append(order)
    trips: Trips = []
    while waiting:
        trip: list[int] = []
        visited, room = 0, problem.cart.capacity
        while choices := [
            ((mask & ~visited).bit_count() if trip else 0, -mask.bit_count(), orders[0], mask, load)
            for (mask, load), orders in waiting.items()
            if load <= room
        ]:
            *_, mask, load = min(choices)
            trip.append(waiting[mask, load].popleft())
            if not waiting[mask, load]:
                del waiting[mask, load]
            visited, room = visited | mask, room - load
        trips.append(trip)
    return by_earliest_order(trips)


def savings(problem: Problem) -> Trips:
    """Clarke and Wright II: joins the two clusters that save most, and works the savings out again."""
    length, capacity = problem.layout.length, problem.cart.capacity
    clusters: dict[_Kind, deque[list[int]]] = {}
    pairs: list[tuple[int, int, _Kind, _Kind]] = []
    listed: set[tuple[_Kind, _Kind]] = set()

    def add(kind: _Kind, orders: list[int]) -> None:
        if kind not in clusters:
            clusters[kind] = deque()
        clusters[kind].append(orders)
        mask, load = kind
        if load == capacity:
            return
        for other in clusters if len(clusters[kind]) == 1 else [kind]:
            pair = min(kind, other), max(kind, other)
            if load + other[1] <= capacity and pair not in listed:
                saving = length(mask) + length(other[0]) - length(mask | other[0])
                listed.add(pair)
                heapq.heappush(pairs, (-saving, -load - other[1], *pair))

    def take(kind: _Kind) -> list[int]:
        orders = clusters[kind].popleft()
        if not clusters[kind]:
            del clusters[kind]
        return orders

    for order, kind in enumerate(zip(problem.masks, problem.loads, strict=True)):
        add(kind, [order])
    while pairs and pairs[0][0] <= 0:
        *_, first, second = pairs[0]
        if first in clusters and len(clusters.get(second, ())) > (first == second):
            add((first[0] | second[0], first[1] + second[1]), take(first) + take(second))
        else:
            heapq.heappop(pairs)
            listed.remove((first, second))
    return by_earliest_order([orders for alike in clusters.values() for orders in alike])
