from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.planning.slotting import travel
from twin.planning.slotting.case_study import FITTED_RACK, RACK
from twin.planning.slotting.rack import STATION, Axis, Rack, Slot
from twin.planning.slotting.sequencing import closest_pair, interleaved_pair

# A metre and a second from one slot to the next.
GRID = Rack(columns=10, levels=10, length_m=10, height_m=10, travel=Axis(1), lift=Axis(1))


@pytest.mark.parametrize(("distance_m", "seconds"), [(0, 0), (1, 2), (4, 4), (10, 7)])
def test_a_drive_accelerates_cruises_and_brakes(distance_m, seconds):
    assert Axis(2, 1).seconds(distance_m) == pytest.approx(seconds)


def test_the_slower_axis_sets_the_time_and_the_face_is_free():
    assert GRID.seconds(Slot(1, 2, 1), Slot(2, 5, 8)) == 7
    assert GRID.seconds(STATION, Slot(1, 3, 1)) == 2.5


def test_slots_are_ranked_by_time_from_the_station():
    seconds = [FITTED_RACK.seconds(STATION, slot) for slot in FITTED_RACK.slots]
    assert seconds == sorted(seconds)
    assert len(set(FITTED_RACK.slots)) == 2256


def test_the_table_of_moves_agrees_with_single_moves():
    slots = [STATION, *FITTED_RACK.slots[::97]]
    expected = [[FITTED_RACK.seconds(start, end) for end in slots[3:]] for start in slots]
    assert travel.move_seconds(FITTED_RACK, slots, slots[3:]).tolist() == expected


@pytest.mark.parametrize("rack", [RACK, replace(RACK, height_m=20)], ids=["long", "tall"])
def test_even_demand_over_slots_approaches_bozer_white(rack):
    discrete, continuous = travel.strict_travel(rack, dict.fromkeys(rack.slots, 1)), travel.bozer_white(rack)
    assert discrete.out_and_back_seconds == pytest.approx(continuous.out_and_back_seconds, rel=0.002)
    assert discrete.between_seconds == pytest.approx(continuous.between_seconds, rel=0.002)


def test_one_open_slot_and_one_retrieval_leave_nothing_to_choose():
    expected = travel.bozer_white(RACK).between_seconds
    assert travel.nearest_neighbor_between(RACK, 1, 1) == pytest.approx(expected)


def test_a_batch_visits_a_slot_once():
    _, visits = travel.batch_travel(GRID, {Slot(1, 1, 1): 1, Slot(1, 2, 1): 1}, lines=2)
    assert visits == 1.5


def test_interleaving_counts_the_way_out_and_nearest_neighbor_does_not():
    open_slots, retrievals = [Slot(1, 9, 1), Slot(1, 2, 1)], [Slot(1, 4, 1), Slot(2, 9, 1)]
    assert closest_pair(GRID, open_slots, retrievals) == (0, 1)
    assert interleaved_pair(GRID, open_slots, retrievals) == (1, 0)


SOME_SLOTS = st.lists(st.sampled_from(FITTED_RACK.slots), min_size=1, max_size=20)


@given(SOME_SLOTS, SOME_SLOTS)
def test_the_chosen_pair_is_the_best_of_all_pairs(open_slots, retrievals):
    def trip(slot, retrieval):
        return FITTED_RACK.seconds(STATION, slot) + FITTED_RACK.seconds(slot, retrieval)

    for choose, cost in ((closest_pair, FITTED_RACK.seconds), (interleaved_pair, trip)):
        slot, retrieval = choose(FITTED_RACK, open_slots, retrievals)
        assert cost(open_slots[slot], retrievals[retrieval]) == min(
            cost(s, r) for s in open_slots for r in retrievals
        )
