import math
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.planning.brigade import (
    Brigade,
    Underway,
    blocked_seconds,
    hand_off_seconds,
    items_per_second,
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


def test_planning_removes_much_of_the_blocking_of_five_totes():
    line, draw = Brigade(100, 5, 10, 1, 0.5), random.Random(0)
    planned = as_they_came = 0.0
    for _ in range(20):
        orders = [[(draw.randint(1, 100), 1) for _ in range(draw.randint(10, 30))] for _ in range(5)]
        plan = plan_release(line, orders, [[index] for index in range(5)], 30)
        planned += blocked_seconds(line, [orders[index] for (index,) in plan])
        as_they_came += blocked_seconds(line, orders)
    assert planned < 0.7 * as_they_came


def test_behind_a_tote_with_work_left_goes_one_that_is_busy_before_it_gets_there():
    early, late = [(1, 2)], [(8, 2)]
    assert plan_release(LINE, [late, early], [[0], [1]], 2, [Underway(2, [(4, 3)])]) == [[1], [0]]


@settings(max_examples=40)
@given(ORDERS)
def test_a_plan_keeps_each_order_once_within_capacity(orders):
    sizes = [sum(items for _, items in order) for order in orders]
    given_totes = [list(range(len(orders)))[start : start + 2] for start in range(0, min(8, len(orders)), 2)]
    capacity = max(sum(sizes[order] for order in tote) for tote in given_totes)
    plan = plan_release(LINE, orders, given_totes, capacity)
    assert sorted(o for tote in plan for o in tote) == [o for tote in given_totes for o in tote]
    assert all(sum(sizes[order] for order in tote) <= capacity for tote in plan)


def test_exchanging_orders_between_totes_blocks_less_than_sequencing_alone():
    line, draw, blocked = Brigade(20, 5, 10, 1, 0.5), random.Random(0), {0: 0.0, 100: 0.0}
    totes = [list(range(start, start + 4)) for start in range(0, 20, 4)]
    for _ in range(10):
        orders = [[(draw.randint(1, 20), 1) for _ in range(2)] for _ in range(20)]
        for swaps in blocked:
            plan = plan_release(line, orders, totes, 8, swaps=swaps)
            blocked[swaps] += blocked_seconds(line, [[p for o in tote for p in orders[o]] for tote in plan])
    assert blocked[100] < 0.8 * blocked[0]


def test_a_pick_takes_as_long_as_the_picker_whose_stretch_it_lies_in():
    line = replace(LINE, pickers=2, paces=(2.0, 0.5))
    assert [blocked_seconds(line, [[(face, 1)], []]) for face in (1, 2)] == [1 + 20, 1 + 5]
