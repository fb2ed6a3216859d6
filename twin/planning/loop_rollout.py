"""Plays a loop sorter's next laps forward, to see whether an order should take a lane now.

The belt is one first-in, first-out queue. A tote's time at scanner 2 is therefore known when it merges, and
a rollout needs no event list: it takes whichever comes first, the next merge or the next scan.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from twin.planning import loop
from twin.planning.kernels import kernel
from twin.planning.loop import Conveyor, Situation, Traffic

_HORIZON_LAPS = 3
_MOST_SCANS = 2000  # bounds the time of a decision on any loop

for _shared in loop.SHARED:
    register_jitable(_shared)


def gain_seconds(situation: Situation, conveyor: Conveyor) -> float:
    """How much sooner totes are sorted, summed over them, if order 0 takes a lane than if it goes round."""
    traffic = situation.traffic

    def numbers(values: Any) -> Any:
        return np.array(values, np.int64)

    def times(values: Any) -> Any:
        return np.array(values, np.float64)

    arrays = situation._replace(
        traffic=Traffic(
            numbers(traffic.belt),
            times(traffic.scan_at),
            numbers(traffic.returning),
            times(traffic.merge_at),
            numbers([*traffic.queued, *situation.next_wave]),
        ),
        next_wave=numbers(situation.next_wave),
        unsent=numbers(situation.unsent),
        awaited=numbers(situation.awaited),
        has_lane=numbers(situation.has_lane),
    )
    return float(_rollout(arrays, conveyor, True) - _rollout(arrays, conveyor, False))


@kernel
def _rollout(start: Any, conveyor: Conveyor, admit: bool) -> float:
    """The time integral of sorted totes. After the first decision, orders get lanes by their waste."""
    horizon = _HORIZON_LAPS * (conveyor.belt_seconds + conveyor.return_seconds)
    unsent, awaited, has_lane = start.unsent.copy(), start.awaited.copy(), start.has_lane.copy()
    free_lanes, orders_to_go = start.free_lanes, start.release_after_orders

    # Each queue is the part of its arrays from a head to a tail. The next wave lies beyond the queued tail.
    queued = start.traffic.queued
    room = len(queued) + len(start.traffic.returning) + _MOST_SCANS
    belt, scan_at = _with_room(start.traffic.belt, room), _with_room(start.traffic.scan_at, room)
    returning, merge_at = _with_room(start.traffic.returning, room), _with_room(start.traffic.merge_at, room)
    belt_head, belt_tail = 0, len(start.traffic.belt)
    returning_head, returning_tail = 0, len(start.traffic.returning)
    queued_head, queued_tail = 0, len(queued) - len(start.next_wave)

    next_orders = _distinct(start.next_wave, len(unsent))
    unassigned = len(unsent) - _total(has_lane) - next_orders
    totes_to_go = _total(unsent) - len(start.next_wave) - start.release_at_totes
    order, now, merge_free_at, queue_ready_at, integral = 0, 0.0, 0.0, 0.0, 0.0

    for scan in range(_MOST_SCANS):
        if not has_lane[order] and free_lanes and awaited[order] <= 0:
            if scan:
                traffic = Traffic(
                    belt[belt_head:belt_tail],
                    scan_at[belt_head:belt_tail],
                    returning[returning_head:returning_tail],
                    merge_at[returning_head:returning_tail],
                    queued[queued_head:queued_tail],
                )
                admit = free_lanes >= unassigned or _well_timed(
                    order, traffic, conveyor, now, free_lanes, unassigned
                )
            if admit:
                has_lane[order] = 1
                free_lanes, unassigned, orders_to_go = free_lanes - 1, unassigned - 1, orders_to_go - 1
        if has_lane[order]:
            integral += horizon - now
            unsent[order] -= 1
            totes_to_go -= 1
            free_lanes += unsent[order] == 0
        else:
            returning[returning_tail], merge_at[returning_tail] = order, now + conveyor.return_seconds
            returning_tail += 1
        if queued_tail < len(queued) and min(totes_to_go, orders_to_go) <= 0:
            if queued_head == queued_tail:
                queue_ready_at = now + conveyor.induction_seconds
            queued_tail, unassigned = len(queued), unassigned + next_orders

        # Merge all that comes before the next scan. Returning totes go first.
        while belt_tail - belt_head < conveyor.belt_totes:
            back_at = merge_at[returning_head] if returning_head < returning_tail else np.inf
            fresh_at = queue_ready_at if queued_head < queued_tail else np.inf
            merged_at = max(min(back_at, fresh_at), merge_free_at, now)
            if merged_at >= (scan_at[belt_head] if belt_head < belt_tail else np.inf):
                break
            if back_at <= merged_at:
                belt[belt_tail] = returning[returning_head]
                returning_head += 1
            else:
                belt[belt_tail] = queued[queued_head]
                awaited[queued[queued_head]] -= 1
                queued_head += 1
            ahead_at = scan_at[belt_tail - 1] if belt_tail else 0.0
            scan_at[belt_tail] = max(merged_at + conveyor.belt_seconds, ahead_at + conveyor.gap_seconds)
            belt_tail, merge_free_at = belt_tail + 1, merged_at + conveyor.merge_seconds
        if belt_head == belt_tail or scan_at[belt_head] >= horizon:
            break
        order, now, belt_head = belt[belt_head], scan_at[belt_head], belt_head + 1
    return float(integral)


@kernel
def _well_timed(
    order: int, traffic: Traffic, conveyor: Conveyor, now: float, free_lanes: int, unassigned: int
) -> bool:
    lap = loop.lap_seconds(traffic, conveyor, now)
    waste = loop.waste_seconds(loop.due_seconds(order, traffic, conveyor, now), lap, conveyor.gap_seconds)
    return waste <= loop.tolerated_seconds(free_lanes, unassigned, lap)


# Plain loops compile several times faster than numpy's own functions for these.


@kernel
def _with_room(values: Any, room: int) -> Any:
    longer = np.empty(len(values) + room, values.dtype)
    for place in range(len(values)):
        longer[place] = values[place]
    return longer


@kernel
def _total(values: Any) -> int:
    total = 0
    for value in values:
        total += value
    return total


@kernel
def _distinct(totes: Any, orders: int) -> int:
    present = np.zeros(orders, np.int64)
    for order in totes:
        present[order] = 1
    return _total(present)
