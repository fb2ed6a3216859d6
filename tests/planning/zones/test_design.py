import random
from dataclasses import replace

import pytest

from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.files.items import Item
from twin.planning.zones.design import Site, candidates, prune, shortlist, summarise
from twin.planning.zones.storage import Storage, length_by_storage, place_items

PALLET = Storage("pallet", 1.2, 1.5, 1, 2.0, replenishment_cost=5, cost_per_m_per_day=0.1, width_m=1.2)
SHELF = Storage("shelf", 0.6, 0.4, 5, 2.0, replenishment_cost=5, cost_per_m_per_day=0.1)
SITE = Site((PALLET, SHELF), 24_000, 0.25, 17, 120, 1.8, 150, 2, max_zones=12, max_batch_orders=10)


def carton(sku, **changes):
    return replace(Item(sku, 0.3, 0.3, 0.2), **changes)


def place(units_per_day, storages=(PALLET, SHELF), **changes):
    return place_items([carton(sku, **changes) for sku in units_per_day], units_per_day, storages, 0.5, 0.006)


def history(orders):
    draw = random.Random(1)
    skus = [f"S{number}" for number in range(300)]
    weights = [1 / rank for rank in range(1, 301)]
    return [carton(sku) for sku in skus], [
        Order(str(number), tuple(Line(sku, 3) for sku in draw.choices(skus, weights, k=30)))
        for number in range(orders)
    ]


def test_fast_movers_go_on_pallets_and_slow_ones_on_shelves():
    fast, slow, dead = place({"fast": 200, "slow": 0.05, "dead": 0})
    assert [p.storage.name for p in (fast, slow, dead)] == ["pallet", "shelf", "shelf"]
    assert (dead.facings, dead.replenishment_cost_per_day) == (1, 0)


def test_no_other_number_of_facings_costs_less():
    (placed,) = place({"a": 20}, [SHELF])
    best = min(range(1, 100), key=lambda facings: 5 * 20 / (4 * facings) + facings * 0.3 / 5 * 0.6)
    assert placed.facings == best
    assert placed.length_m == pytest.approx(best * 0.06)


def test_scarce_pallet_places_go_to_the_fastest_movers():
    storages = [replace(PALLET, available_m=2.5), replace(SHELF, replenishment_cost=100)]
    placed = place({"a": 5, "b": 40, "c": 10, "d": 30}, storages)
    assert [p.item.sku for p in placed if p.storage.name == "pallet"] == ["b", "d"]
    assert length_by_storage(placed)["pallet"] <= 2.5


def test_an_item_may_insist_on_its_storage():
    assert place({"slow": 0.05}, storage="Pallet")[0].storage is PALLET


@pytest.mark.parametrize(
    ("storages", "changes", "message"),
    [
        ([SHELF], {"height_m": 0.5}, "'a' .* too large for shelf"),
        ([SHELF], {"storage": "shelv"}, "'a' asks for the storage 'shelv'; did you mean 'shelf'"),
        ([replace(PALLET, available_m=1)], {}, "need 1.2 m of pallet, and 1 m is available"),
    ],
)
def test_an_item_with_nowhere_to_go_is_named(storages, changes, message):
    with pytest.raises(InputError, match=message):
        place({"a": 1}, storages, **changes)


def test_a_sku_repeated_in_an_order_counts_once_towards_its_chance():
    demand = summarise(
        [Order("1", (Line("a", 2), Line("a", 4), Line("b"))), Order("2", (Line("b"),))], days=2
    )
    assert (demand.orders_per_day, demand.lines_per_order) == (1, 2)
    assert (demand.units_per_day, demand.chance) == ({"a": 3, "b": 1}, {"a": 0.5, "b": 1})


def test_an_empty_history_is_refused():
    with pytest.raises(InputError, match="no lines"):
        summarise([], 1)


def test_every_candidate_places_each_item_once_and_they_come_cheapest_first():
    items, orders = history(80)
    designs = candidates(items, summarise(orders, 1), SITE)
    for design in designs:
        assert len(design.aisles) == design.zones
        assert sorted(p.item.sku for aisle in design.aisles for p in aisle) == sorted(i.sku for i in items)
        assert design.best_day_seconds <= design.safe_day_seconds
    assert [d.costs.total for d in designs] == sorted(d.costs.total for d in designs)
    assert 0 < len(prune(designs, SITE.shift_seconds)) < len(designs)


def test_twice_the_orders_need_more_zones():
    items, orders = history(160)
    half, full = (prune(candidates(items, summarise(orders, days), SITE), 24_000)[0] for days in (2, 1))
    assert full.zones > half.zones


def test_simulation_passes_over_designs_that_only_the_formulas_liked():
    items, orders = history(80)
    designs = candidates(items, summarise(orders, 1), SITE)
    survivors = prune(designs, 24_000)
    tried = shortlist(designs, 24_000, lambda design: 24_001 if design in survivors[:2] else 20_000, wanted=1)
    assert tried == [(survivors[0], 24_001), (survivors[1], 24_001), (survivors[2], 20_000)]


def test_a_large_overrun_spares_the_simulation_of_one_more_zone():
    items, orders = history(80)
    designs = [design for design in candidates(items, summarise(orders, 1), SITE) if design.batch == 4]
    fewest = prune(designs, 24_000)[0].zones
    tried = shortlist(designs, 24_000, lambda design: 24_000 * (fewest + 2) / design.zones, wanted=1)
    assert [design.zones for design, _ in tried] == [fewest, fewest + 2]
