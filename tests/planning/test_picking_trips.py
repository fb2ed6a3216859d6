from fractions import Fraction
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.planning.picking_trips import SPENT, Buffer, Pick, Station, best_trip, look_ahead, travel


@st.composite
def pickable_pallets(draw):
    """Several pallets may belong to one order, and there may be any number of targets."""
    places = draw(st.lists(st.integers(1, 10), max_size=7, unique=True))
    return [Pick(Buffer.PRODUCT, place, draw(st.integers(1, 10))) for place in places]


@st.composite
def stations(draw):
    pallets = st.lists(st.integers(SPENT, 6), max_size=3)
    products, carousel = ((draw(st.integers(1, 6)), *draw(pallets))[: draw(st.integers(0, 4))] for _ in "12")
    lines_left = [(products + carousel).count(order) + draw(st.integers(0, 1)) for order in range(1, 7)]
    lines_left[0] = max(1, lines_left[0])
    reach = draw(st.integers(2, 5))
    return Station(draw(st.integers(1, reach)), reach, products, carousel, tuple(lines_left))


def every_trip(picks):
    others = [pick for pick in picks if not pick.is_target]
    for length in range(len(others) + 1):
        for way in permutations(others, length):
            yield from ([*way, pick] for pick in picks if pick.is_target)


def after(station, pick):
    """Make the pick, and let the heads leave one by one."""
    lines_left = list(station.lines_left)
    lines_left[pick.order_place - 1] -= 1
    buffers = [list(station.products), list(station.carousel)]
    buffers[pick.buffer - 1][pick.place - 1] = SPENT
    while lines_left and not lines_left[0]:
        del lines_left[0]
        buffers = [[max(SPENT, order - 1) for order in pallets] for pallets in buffers]
    for pallets in buffers:
        while pallets and pallets[0] == SPENT:
            del pallets[0]
    return Station(pick.order_place, station.reach, *map(tuple, buffers), tuple(lines_left))


def cost_by_first_pick(station):
    return {
        pick: travel(station.robot, [pick])
        + 0.9 * min(cost_by_first_pick(after(station, pick)).values(), default=0)
        for pick in station.pickable(Buffer.PRODUCT) + station.pickable(Buffer.CAROUSEL)
    }


@given(st.integers(1, 10), pickable_pallets())
def test_the_trip_is_as_good_as_brute_force_and_the_shortest_of_its_equals(robot, picks):
    def merit(trip):
        return Fraction(travel(robot, trip), len(trip)), len(trip)

    trips, found = list(every_trip(picks)), best_trip(robot, picks)
    assert found in (trips or [[]])
    assert not trips or merit(found) == min(map(merit, trips))


def test_a_trip_takes_what_lies_on_the_way_to_the_target():
    far, near, head = (Pick(Buffer.PRODUCT, *places) for places in ((5, 4), (3, 2), (1, 1)))
    assert best_trip(5, [head, near, far]) == [far, near, head]
    assert best_trip(1, [head, near, far]) == [head]


def test_a_long_reach_does_not_make_the_search_explode():
    picks = [Pick(Buffer.PRODUCT, place, place) for place in range(1, 51)]
    assert [pick.place for pick in best_trip(50, picks)] == list(range(13, 0, -1))


@given(stations())
def test_the_look_ahead_is_as_good_as_brute_force(station):
    costs, found = cost_by_first_pick(station), look_ahead(station)
    assert (found is None) == (not costs)
    if costs:
        pick, cost = found
        assert cost == pytest.approx(costs[pick]) == min(costs.values())


def test_the_look_ahead_finds_a_pick_behind_many_early_pallets():
    station = Station(1, 10, (*range(11, 20), 1), tuple(range(20, 30)), (1,) * 30)
    assert look_ahead(station)[0] == Pick(Buffer.PRODUCT, 10, 1)
