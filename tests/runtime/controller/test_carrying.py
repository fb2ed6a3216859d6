"""Flows through a conveyor, and a conveyor in an operator's hands."""

from random import Random

import pytest

from tests.cells.conveyor.rig import LINE, LOOP, belts, totes
from tests.runtime.controller.rig import order, plant_of
from twin.core.errors import InputError
from twin.runtime.plant import Run
from twin.runtime.plant.demand import made_up
from twin.runtime.shadow.replay import replay
from twin.runtime.simulation import simulate

BELTS = {"kind": "conveyor", **LOOP, "rules": []}
PICKING = {"kind": "brigade", "pickers": 2}
ROBOT = {"kind": "workstation", "supply": "flow", "policy": "nearest-head"}
ORDERS = [order(f"o{number}", f"a{number} b{number} c{number}") for number in range(12)]


def via(source, target, leaves, **keys):
    return {"from": source, "to": target, "via": "belts", "enters": "in", "leaves": leaves, **keys}


def two_robots(buffer_orders=3, **keys):
    cells = {"store": {"kind": "miniload"}, "belts": BELTS | keys, "left": ROBOT, "right": ROBOT}
    flows = via("store", "left", "dock1"), via("store", "right", "dock2")
    return plant_of(cells, *(flow | {"buffer_orders": buffer_orders} for flow in flows))


def to_a_sorter(**keys):
    cells = {"picking": PICKING, "belts": BELTS | keys, "sorter": {"kind": "sorter"}}
    return plant_of(cells, via("picking", "sorter", "dock1"))


def stocked(site):
    """Orders for what the miniload has."""
    skus = [line.sku for each in next(made_up(site.run, "store")) for line in each.lines]
    return [order(f"o{n}", " ".join(skus[3 * n : 3 * n + 3])) for n in range(12)]


def exits_of(site, cell="belts"):
    return site.machines[cell].checks.exits


@pytest.mark.slow
def test_one_cell_feeds_two_and_each_order_keeps_to_one(site):
    site = site(two_robots())
    site.submit(*stocked(site))
    site.wait(200)
    site.restart()
    assert site.conclude()["orders"]["completed"] == 12
    left, right = exits_of(site)["dock1"], exits_of(site)["dock2"]
    assert (left + right, left % 3, min(left, right) >= 12) == (36, 0, True)
    assert replay(site.path)["differences"] == []


def test_a_jam_delays_the_loads_and_holds_the_source_back(site):
    site = site(two_robots())
    repair = site.machines["belts"].equipment.halt(3)
    site.submit(*stocked(site))
    site.wait(3 * 3600)
    assert (site.events(), site.controller.desk.held_back("store")) == ([], True)
    assert len(site.controller.desk.state.loads) == 2 * 3 * 3
    repair()
    assert site.conclude()["orders"]["completed"] == 12


def test_a_conveyor_with_more_loads_than_places_holds_its_source_back(site):
    site = site(
        two_robots(200, belts=belts("in scan 2", "scan d 2", "d hospital 1", "d dock1 1", "d dock2 1"))
    )
    repair, orders = site.machines["belts"].equipment.halt(2), stocked(site)
    site.submit(*orders[:6])
    site.wait(1800)
    site.submit(*orders[6:])
    site.wait(1800)
    assert len(site.controller.desk.state.loads) == 18
    repair()
    assert site.conclude()["orders"]["completed"] == 12


def test_a_draining_target_gets_no_more_orders(site):
    site = site(two_robots())
    site.drain("left")
    site.submit(*stocked(site))
    site.wait(300)
    assert site.drained("left")
    assert site.conclude()["orders"]["completed"] == 12
    assert exits_of(site)["dock1"] == 0


def test_a_draining_conveyor_leaves_its_loads_at_the_desk(site):
    site = site(two_robots())
    site.drain("belts")
    site.submit(*stocked(site))
    site.wait(1800)
    assert (site.drained("belts"), sum(exits_of(site).values())) == (True, 0)
    site.drain("belts", False)
    assert site.conclude()["orders"]["completed"] == 12


@pytest.mark.parametrize("by_line", [True, False])
def test_a_lost_load_holds_its_order_and_travels_again_on_a_retry(site, by_line):
    site = site(two_robots(repicks=0) if by_line else to_a_sorter(repicks=0))
    site.machines["belts"].inject("no-read", 0, Random(0))
    site.submit(stocked(site)[0] if by_line else ORDERS[0])
    held = site.ended("o0")
    assert (held.status, held.reason.startswith("belts: tote o0#1")) == ("held", True)
    before = exits_of(site)["dock1"]
    site.retry("o0")
    assert site.ended("o0").status == "completed"
    assert exits_of(site)["dock1"] > before
    site.conclude()


def test_a_rejected_load_is_put_on_again_by_default():
    faults = [{"kind": "no-read", "cell": "belts", "at": 0}]
    plant = to_a_sorter()
    plant = type(plant).model_validate(plant.document() | {"faults": faults})
    summary = simulate(Run(plant, duration_seconds=3600))
    assert (summary["violations"], summary["orders"]["held"]) == ([], 0)
    assert summary["cells"]["belts"]["repicked"] == 1 < summary["orders"]["completed"]


@pytest.mark.parametrize(
    ("flows", "said"),
    [
        ([via("a", "b", "d1")], "'d1' is not an exit"),
        ([via("a", "b", "dock1", enters="join")], "'join' is not a source"),
        ([via("a", "b", "hospital")], "hospital is the reject exit"),
        ([via("a", "b", "dock1", via="c")], "c is of the kind sorter, and not a conveyor"),
        ([{"from": "a", "to": "b", "via": "belts"}], "enters: missing"),
        ([{"from": "a", "to": "b", "leaves": "dock1"}], "is only for via"),
        ([via("a", "b", "dock1"), {"from": "b", "to": "belts"}], "no flow can begin or end in it"),
        ([via("a", "b", "dock1"), {"from": "a", "to": "c"}], "feeds several only by flows with via"),
        ([via("a", "b", "dock1"), via("a", "c", "dock2"), via("c", "a", "dock1")], "run in a circle"),
    ],
)
def test_a_flow_that_cannot_work_is_refused(flows, said):
    with pytest.raises(InputError) as refusal:
        plant_of({"a": PICKING, "b": {"kind": "sorter"}, "c": {"kind": "sorter"}, "belts": BELTS}, *flows)
    assert said in str(refusal.value)


def test_a_belt_out_of_service_is_worked_round_and_its_orders_wait(site):
    rules = [{"when": {"carrier": "North"}, "to": "dock1"}, {"to": ["dock1", "dock2"]}]
    site = site(plant_of({"c": {"kind": "conveyor", **LINE, "rules": rules}}))
    site.set_service("c", "d1-dock1", False)
    site.submit(*totes("North", "other", "other"))
    site.wait(60)
    site.restart()
    site.wait(2 * 3600)
    assert (exits_of(site, "c"), site.status("A").status) == ({"dock1": 0, "dock2": 2, "hospital": 0}, "open")
    site.set_service("c", "d1-dock1", True)
    assert site.ended("A").lines[0].place == "c, dock1"
    site.conclude()


def test_new_rules_apply_to_new_totes_and_those_under_way_keep_theirs(site):
    site = site(plant_of({"c": {"kind": "conveyor", **LINE}}))
    first, second = totes("North", "North")
    site.submit(first)
    site.wait(12)
    site.restart("cells.c.rules=[{to='dock2'}]")
    site.machines["c"].checks.rules = site.controller.cells["c"].config.rules
    site.submit(second)
    assert [site.ended(name).lines[0].place for name in "AB"] == ["c, dock1", "c, dock2"]
    assert replay(site.path)["differences"] == []


def test_a_totes_history_names_its_points(site):
    site = site(plant_of({"c": {"kind": "conveyor", **LINE}}))
    site.submit(*totes("North"))
    site.ended("A")
    told = [step.text for step in site.ask("trace", "A/1").steps]
    assert told[-3:] == [
        "tote A/1 is at point scan",
        "tote A/1 to point dock1",
        "tote A/1 left at point dock1",
    ]
