"""What was done of each line; retry, cancel, and orders that are impossible from the start."""

from random import Random

import pytest

from tests.runtime.controller.rig import order, plant_of
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.runtime.plant import Run
from twin.runtime.simulation import simulate

TWO_INTO_ONE = plant_of(
    {
        "zones": {"kind": "zones", "holds": ["z*"], "aisle_m": 9, "repicks": 0},
        "carts": {"kind": "aisles", "holds": ["c*"], "pickers": 2},
        "sorter": {"kind": "sorter", "repicks": 0},
    },
    {"from": "zones", "to": "sorter"},
    {"from": "carts", "to": "sorter"},
)
LINE_BY_LINE = plant_of(
    {"racks": {"kind": "miniload"}, "robot": {"kind": "workstation", "supply": "flow", "max_order_lines": 3}},
    {"from": "racks", "to": "robot"},
)


def lines(status):
    return [(line.done, line.place) for line in status.lines]


def fail(site, cell, fault, times=1):
    for _ in range(times):
        site.machines[cell].inject(fault, 1e9, Random(0))


def test_a_half_picked_order_says_what_is_where_and_a_retry_picks_only_the_rest(site):
    site = site(TWO_INTO_ONE)
    fail(site, "zones", "short-pick")
    site.submit(order("a", "c1 z1 c2", quantity=10))
    held = site.ended("a")
    assert lines(held) == [(10, "sorter, lane 1"), (8, "zones, set aside"), (10, "sorter, lane 1")]
    assert (held.status, site.events()[0].lines) == ("held", held.lines)
    site.restart()
    after = site.journal.number
    site.retry("a")
    site.wait(1)
    site.restart()
    assert lines(site.ended("a")) == [(10, "sorter, lane 1")] * 3
    assert [(stop["sku"], stop["quantity"]) for stop in site.commands("terminals.stop", after)] == [("z1", 2)]
    assert site.commands("terminal.load", after) == []
    assert [(event.number, event.status) for event in site.events()] == [(1, "held"), (2, "completed")]
    orders = site.conclude()["orders"]
    assert (orders["accepted"], orders["completed"], orders["held"]) == (1, 1, 0)


def test_a_tote_that_is_lost_on_the_sorter_is_not_done_and_is_really_sorted_on_retry(site):
    site = site(plant_of({"sorter": {"kind": "sorter", "repicks": 0, "units_per_tote": 4}}))
    site.submit(order("a", "x y", quantity=6))
    site.wait(30)
    fail(site, "sorter", "tote-removed")
    held = site.ended("a")
    assert sorted(lines(held))[1] == (6, "sorter, lane 1")
    assert sorted(lines(held))[0][0] in (2, 4) and "missing" in sorted(lines(held))[0][1]
    site.retry("a")
    assert [line.done for line in site.ended("a").lines] == [6, 6]
    assert site.conclude()["cells"]["sorter"]["totes_sorted"] == 4


def test_a_retry_at_a_workstation_leaves_alone_what_the_miniload_has_picked(site):
    site = site(LINE_BY_LINE)
    fail(site, "robot", "short-pick")
    site.submit(order("a", "A1-0001 A1-0100 A1-0200"))
    assert site.ended("a").status == "held"
    site.retry("a")
    assert {line.place.partition(",")[0] for line in site.ended("a").lines} == {"robot"}
    cells = site.conclude()["cells"]
    assert (cells["racks"]["lines_picked"], cells["robot"]["lines_picked"]) == (3, 3)


def test_pieces_that_were_set_aside_before_a_retry_are_still_accounted_for(site):
    site = site(plant_of({"racks": {"kind": "miniload"}}))
    fail(site, "racks", "short-pick", 9)
    site.submit(order("a", "A1-0001", quantity=8))
    assert lines(site.ended("a")) == [(7, "racks, carton set aside")]
    site.machines["racks"]._terminals[1].short_picks = 0
    site.retry("a")
    assert lines(site.ended("a")) == [(8, "racks, carton sent on; 7 from before the retry: carton set aside")]


def test_an_order_whose_id_is_the_label_of_a_retry_is_another_order(site):
    site = site(TWO_INTO_ONE)
    site.judged = False  # the judge takes such a label for the retry's
    fail(site, "zones", "short-pick")
    site.submit(order("a", "z1 z2", quantity=10))
    site.ended("a")
    site.retry("a")
    site.submit(order("a~2", "z3 z4 z5"))
    site.conclude()
    assert sorted((event.id, len(event.lines)) for event in site.events()[1:]) == [("a", 2), ("a~2", 3)]


@pytest.mark.parametrize(
    ("plant", "impossible", "reason"),
    [
        (LINE_BY_LINE, order("a", "A1-0001 A1-0002 A1-0003 A1-0004"), "robot: its 4 lines do not fit"),
        (TWO_INTO_ONE, Order("a", (Line("z1"), Line("c1", aisle=99))), "carts: SKU c1 is in aisle 99"),
        (TWO_INTO_ONE, Order("a", (Line("z1", barcode="7"), Line("c1"))), "sorter: only some of its lines"),
    ],
    ids=["pallet", "aisle", "barcode"],
)
def test_an_impossible_order_is_held_before_any_of_it_is_picked(site, plant, impossible, reason):
    site = site(plant)
    site.submit(impossible)
    site.retry("a")
    site.restart()
    assert [event.reason[: len(reason)] for event in site.events()] == [reason, reason]
    assert set(lines(site.status("a"))) == {(0, "")}
    assert not any(cell["decisions"] for cell in site.conclude()["cells"].values())


def test_an_impossible_order_in_a_file_is_not_picked_either(tmp_path):
    orders = OrderFile((order("a", "w x y z"),), 4, 0, ())
    summary = simulate(Run(LINE_BY_LINE, orders=orders), tmp_path / "j")
    assert (summary["orders"]["held"], summary["cells"]["racks"]["decisions"]) == (1, 0)


def test_an_order_can_be_cancelled_while_only_its_carton_and_pallet_stand_ready(site):
    site = site(LINE_BY_LINE)
    site.submit(order("a", "A1-0001 A1-0100"), order("b", "A1-0200 A1-0300"))
    site.wait(2)
    assert len(site.commands("packing.open")) and len(site.commands("orders.open")) == 2
    site.controller.cancel("a")
    assert site.status("a").status == "cancelled"
    site.restart()
    site.until(lambda: any(line.done for line in site.status("b").lines), step=1)
    site.controller.cancel("b")
    summary = site.conclude()
    assert (site.status("b").status, summary["cells"]["racks"]["lines_picked"]) == ("completed", 2)


def test_an_order_that_is_spread_over_cells_is_cancelled_in_all_of_them_or_in_none(site):
    site = site(TWO_INTO_ONE)
    site.submit(order("begun", "z1 c1"), *(order(f"o{n}", "z1") for n in range(30)), order("late", "z1 c1"))
    for name in ("begun", "late"):
        site.controller.cancel(name)
    site.conclude()
    assert [site.status(name).status for name in ("begun", "late")] == ["completed", "cancelled"]
    assert [load["order"] for load in site.commands("terminal.load")] == ["begun"]


def test_a_new_order_does_not_wait_for_a_cell_whose_clock_is_behind(site):
    site = site(TWO_INTO_ONE)
    site.controller.advance(site.controller.cells["carts"], 500.0)
    site.submit(order("a", "z1"))
    assert [assign["order"] for assign in site.commands("terminals.assign")] == ["a"]
