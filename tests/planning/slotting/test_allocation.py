from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.core.orders import Line, Order
from twin.planning.slotting.classes import abc_classes, zone_sizes
from twin.planning.slotting.placement import place
from twin.planning.slotting.rack import STATION, Axis, Rack, Slot
from twin.planning.slotting.trays import (
    Item,
    Load,
    TrayType,
    fill_by_cooccurrence,
    fill_in_order,
)

RACK = Rack(columns=4, levels=3, length_m=4, height_m=3, travel=Axis(1), lift=Axis(1))


def load(name, picks, abc="A", height=1):
    return Load((Item(name, picks, abc, TrayType(1, height)),))


def skus(loads):
    return ["".join(item.sku for item in each.items) for each in loads]


def test_a_class_takes_skus_until_it_has_its_share():
    picks = {"e": 0, "a": 50, "c": 15, "b": 30, "d": 5}
    assert abc_classes(picks, {"C": 5, "A": 80, "B": 15}) == {
        "a": "A",
        "b": "A",
        "c": "B",
        "d": "C",
        "e": "C",
    }


def test_free_slots_are_shared_unless_a_zone_is_dedicated_or_compact():
    needed = {"A": 10, "B": 20, "C": 20}
    assert zone_sizes(needed, 100) == {"A": 20, "B": 40, "C": 40}
    assert zone_sizes(needed, 93, dedicated=True) == {"A": 13, "B": 40, "C": 40}
    assert zone_sizes(needed, 100, compact=True) == {"A": 10, "B": 20, "C": 70}


def test_a_nearly_empty_rack_keeps_its_zones_near_the_station():
    assert zone_sizes({"A": 10, "B": 20}, 2000) == {"A": 20, "B": 40}


def test_a_tray_holds_one_class_and_one_size():
    small, tall = TrayType(2), TrayType(2, 2)
    kinds = [("A", small), ("A", tall), ("A", small), ("A", small), ("B", small)]
    items = [Item(sku, 1, *kind) for sku, kind in zip("abcde", kinds, strict=True)]
    assert skus(fill_in_order(items)) == ["ac", "d", "b", "e"]


def test_skus_ordered_together_share_a_tray_but_one_meeting_is_chance():
    items = [Item(sku, picks, "A", TrayType(2)) for sku, picks in zip("abcdef", range(6, 0, -1), strict=True)]
    baskets = ["ad", "ad", "bf"]
    loads = fill_by_cooccurrence(items, [Order("", tuple(map(Line, basket))) for basket in baskets])
    assert skus(loads) == ["ad", "bc", "ef"]
    assert sum(not set(tray).isdisjoint(basket) for tray in skus(loads) for basket in baskets) == 4


def test_turnover_ranks_trays_by_picks_per_slot():
    loads = [load("tall", 10, height=2), load("busy", 6), load("slow", 4)]
    placed, _ = place(loads, RACK, 1, "turnover", Random(0))
    assert [(each.load.items[0].sku, each.slot) for each in placed] == [
        ("busy", Slot(1, 1, 1)),
        ("tall", Slot(2, 1, 1)),
        ("slow", Slot(1, 1, 2)),
    ]


def test_a_better_class_stands_nearer():
    loads = [load(str(n), 1, abc) for n, abc in enumerate("ABC" * 5)]
    placed, _ = place(loads, RACK, 1, "class-based", Random(0))
    seconds = {abc: [RACK.seconds(STATION, p.slot) for p in placed if p.load.abc == abc] for abc in "ABC"}
    assert max(seconds["A"]) <= min(seconds["B"]) and max(seconds["B"]) <= min(seconds["C"])


def test_aisles_share_the_work_and_the_slowest_trays_are_left_over():
    placed, left = place([load(str(n), n) for n in range(50)], RACK, 2, "turnover", Random(0))
    assert skus(left) == ["1", "0"]
    first, second = (sum(p.load.picks for p in placed if p.aisle == aisle) for aisle in (1, 2))
    assert first == pytest.approx(second, rel=0.01)


@given(
    st.lists(st.tuples(st.integers(0, 9), st.sampled_from("ABC"), st.integers(1, 2)), max_size=30),
    st.sampled_from(["random", "closest-open", "class-based", "turnover"]),
    st.booleans(),
)
def test_no_slot_is_given_twice_and_no_tray_is_left_out_while_there_is_room(trays, layout, compact):
    loads = [load(str(number), *tray) for number, tray in enumerate(trays)]
    placed, left = place(loads, RACK, 1, layout, Random(0), compact=compact)
    filled = [slot for each in placed for slot in each.slot.span(each.load.height)]
    assert len(filled) == len(set(filled)) and all(map(RACK.holds, filled))
    assert sorted(skus([each.load for each in placed] + left)) == sorted(skus(loads))
    heights = [each.height for each in loads]
    assert bool(left) == (sum(heights) > RACK.size or heights.count(2) > 8)
