"""The compiled searches behind ``picking_trips``. Both are Held-Karp: a set of pallets is a bit mask."""

import numpy as np

from twin.planning.kernels import Ints, kernel

_FAR = 1 << 30


@kernel
def cheapest_trip(robot: int, places: Ints, orders: Ints, others: int) -> Ints:
    """Indices in picking sequence. The first ``others`` pallets may lie on the way; the rest are targets.

    One table of shortest paths serves every subset, where the paper solves each subset afresh.
    """
    start = others  # stands for the robot's own place, as the "last pallet" of the empty set
    shortest = np.empty((1 << others, others + 1), np.int64)
    before = np.empty((1 << others, others + 1), np.int64)
    for picked in range(1 << others):
        for last in range(others + 1):
            shortest[picked, last] = _FAR
    shortest[0, start] = 0

    best_distance, best_length, best_picked, best_last, best_target = _FAR, 1, 0, start, others
    for picked in range(1 << others):
        length = 1
        for pallet in range(others):
            length += picked >> pallet & 1
        for last in range(others + 1):
            if shortest[picked, last] == _FAR:
                continue
            at = robot if last == start else orders[last]
            for pallet in range(len(places)):
                place = places[pallet]
                distance = shortest[picked, last] + abs(at - place) + abs(place - orders[pallet])
                if pallet >= others:
                    excess = distance * best_length - best_distance * length
                    if excess < 0 or (excess == 0 and length < best_length):
                        best_distance, best_length = distance, length
                        best_picked, best_last, best_target = picked, last, pallet
                elif not picked >> pallet & 1 and distance < shortest[picked | 1 << pallet, pallet]:
                    shortest[picked | 1 << pallet, pallet] = distance
                    before[picked | 1 << pallet, pallet] = last

    trip = np.empty(best_length, np.int64)
    trip[best_length - 1] = best_target
    for step in range(best_length - 2, -1, -1):
        trip[step] = best_last
        best_picked, best_last = best_picked ^ 1 << best_last, before[best_picked, best_last]
    return trip


@kernel
def _shifts(picks: Ints, queues: Ints) -> Ints:
    """For each set of picked pallets, how far each of the three buffers has moved up."""
    shifts = np.empty((1 << len(picks), 3), np.int64)
    for picked in range(1 << len(picks)):
        for row in range(3):
            head = 0
            while True:
                needed = queues[row, head]
                for pallet in range(len(picks)):
                    if row == 2:
                        at_head = picks[pallet, 2] == head + 1
                    else:
                        at_head = picks[pallet, 0] == row + 1 and picks[pallet, 1] == head + 1
                    needed -= picked >> pallet & at_head
                if needed != 0:
                    break
                head += 1
            shifts[picked, row] = head
    return shifts


@kernel
def best_first_pick(robot: int, reach: int, picks: Ints, queues: Ints, discount: float) -> tuple[int, float]:
    """The index of the pallet to pick first, or -1, and the discounted travel of the best sequence.

    ``picks`` has rows of buffer, place and order's place. ``queues`` has a row for each buffer: how many
    picks each pallet needs before it can leave, ended by one that never will.
    """
    count = len(picks)
    shifts = _shifts(picks, queues)
    to_go = np.empty((1 << count, count), np.float64)  # after picking the set, the given pallet last
    first, cost = -1, 0.0
    for picked in range((1 << count) - 1, -1, -1):
        for last in range(count if picked else 1):
            if picked and not picked >> last & 1:
                continue
            at = picks[last, 2] - shifts[picked ^ 1 << last, 2] if picked else robot
            first, cost = -1, 0.0
            for pallet in range(count):
                place = picks[pallet, 1] - shifts[picked, picks[pallet, 0] - 1]
                order = picks[pallet, 2] - shifts[picked, 2]
                if picked >> pallet & 1 or place > reach or order > reach:
                    continue
                total = abs(at - place) + abs(place - order) + discount * to_go[picked | 1 << pallet, pallet]
                if first < 0 or total < cost:
                    first, cost = pallet, total
            to_go[picked, last] = cost
    return first, cost
