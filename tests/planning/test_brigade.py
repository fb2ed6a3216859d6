import math
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.planning.brigade import (
    Brigade,
    blocked_seconds,
    hand_off_seconds,
    items_per_second,
    next_fit,
    plan_release,
)

LINE = Brigade(faces=8, pickers=3, pick_seconds=10, forward_seconds=1, back_seconds=0.5)
ORDERS = st.lists(
    st.lists(st.tuples(st.integers(1, 8), st.integers(1, 2)), min_size=1, max_size=3), min_size=1
)


def test_the_wait_for_a_hand_off_grows_with_the_spread_of_pick_times():
    assert hand_off_seconds(lambda time: 1, 1) == pytest.approx(1 / 2)
    assert hand_off_seconds(lambda time: min(1, 1.5 - time), 1.5) == pytest.approx(13 / 24)
    assert hand_off_seconds(lambda time: math.exp(-time), 40) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(("threshold", "wait"), [(0, 0), (0.5, 0.125), (7, 0.5)])
def test_a_threshold_cuts_the_wait(threshold, wait):
    assert hand_off_seconds(lambda time: 1, 1, threshold) == pytest.approx(wait)


def test_a_lone_picker_does_a_tote_for_each_round_trip():
    alone = Brigade(faces=8, pickers=1, pick_seconds=10, forward_seconds=1, back_seconds=0.5)
    assert items_per_second(alone, items_per_face=0.5, blocked_share=0) == pytest.approx(4 / (40 + 8 + 4))


def test_a_tote_waits_until_the_one_ahead_has_left_the_next_face():
    # The first leaves face 1 at 1 s and face 3 at 13 s. The second is at face 2 by 3 s and waits there.
    assert blocked_seconds(LINE, [[(3, 1)], []]) == 1 + 10
    assert blocked_seconds(LINE, [[(3, 1)], [(2, 1)]]) == 1


def test_totes_are_filled_in_arrival_order_and_a_large_order_travels_alone():
    assert next_fit([2, 3, 1, 9, 1, 5], capacity=5, totes=4) == [[0, 1], [2], [3], [4]]


@settings(max_examples=40)
@given(ORDERS.map(lambda orders: orders[:6]))
def test_single_orders_are_released_in_the_best_of_all_sequences(orders):
    ahead, orders = orders[:-4], orders[-4:]
    plan = plan_release(LINE, orders, [[index] for index in range(len(orders))], 0, ahead)
    best = min(blocked_seconds(LINE, [*ahead, *sequence]) for sequence in permutations(orders))
    assert blocked_seconds(LINE, [*ahead, *(orders[index] for (index,) in plan)]) == pytest.approx(best)


@settings(max_examples=40)
@given(ORDERS)
def test_a_plan_keeps_each_order_once_within_capacity_and_blocks_no_more(orders):
    def blocked(totes):
        return blocked_seconds(LINE, [[pick for order in tote for pick in orders[order]] for tote in totes])

    sizes = [sum(items for _, items in order) for order in orders]
    given_totes = next_fit(sizes, 8, 3)
    plan = plan_release(LINE, orders, given_totes, 8)
    assert sorted(o for tote in plan for o in tote) == [o for tote in given_totes for o in tote]
    assert all(sum(sizes[order] for order in tote) <= 8 for tote in plan)
    assert blocked(plan) <= blocked(given_totes)


def test_orders_change_totes_when_no_sequence_alone_avoids_blocking():
    orders = [[(2, 1)], [(2, 1)], [(7, 1)], [(7, 1)], [(7, 1)], [(1, 1)]]
    totes = [[0, 2], [1, 3], [4, 5]]

    def blocked(swaps):
        plan = plan_release(LINE, orders, totes, 2, swaps=swaps)
        return blocked_seconds(LINE, [orders[a] + orders[b] for a, b in plan])

    assert blocked(swaps=50) < blocked(swaps=0)
