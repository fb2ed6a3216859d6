from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.planning.zones.layout import Slot, deal_to_zones, expected_walk_m

CHANCES = st.lists(st.floats(0.01, 0.99), min_size=1, max_size=6)


def slots(chances):
    return [Slot(str(number), chance) for number, chance in enumerate(chances)]


def test_the_papers_items_are_dealt_fastest_first():
    aisles = deal_to_zones(slots([0.1, 0.6, 0.4, 0.2, 0.5, 0.6, 0.4, 0.2, 0.4, 0.9]), 3)
    chances = [[slot.chance for slot in aisle] for aisle in aisles]
    assert chances == [[0.9, 0.5, 0.4, 0.1], [0.6, 0.4, 0.2], [0.6, 0.4, 0.2]]
    assert expected_walk_m(aisles) == pytest.approx(3.546, abs=0.001)


@given(CHANCES)
def test_the_expected_walk_is_the_mean_over_every_possible_pick_list(chances):
    mean = 0.0
    for needed in product((False, True), repeat=len(chances)):
        likelihood, deepest = 1.0, 0
        for position, (chance, is_needed) in enumerate(zip(chances, needed, strict=True), 1):
            likelihood *= chance if is_needed else 1 - chance
            deepest = position if is_needed else deepest
        mean += likelihood * 2 * deepest
    assert expected_walk_m([slots(chances)]) == pytest.approx(mean)


@settings(max_examples=25)
@given(CHANCES)
def test_no_other_split_between_two_zones_walks_less(chances):
    ranked = slots(sorted(chances, reverse=True))
    best = min(
        expected_walk_m([[s for s, at in zip(ranked, split, strict=True) if at == zone] for zone in (0, 1)])
        for split in product((0, 1), repeat=len(ranked))
    )
    assert expected_walk_m(deal_to_zones(ranked, 2)) == pytest.approx(best)


def test_a_wide_item_goes_behind_a_narrow_one_that_is_nearly_as_popular():
    wide, narrow = Slot("wide", 0.3, 5.0), Slot("narrow", 0.2, 0.1)
    assert deal_to_zones([wide, narrow], 1) == [[narrow, wide]]
    assert expected_walk_m([[narrow, wide]]) < expected_walk_m([[wide, narrow]])
