"""Where totes go, how fast, and what keeps a loop moving."""

import sys

import pytest

from tests.cells.conveyor.rig import (
    LINE,
    LOOP,
    belt_number,
    belts,
    concluded,
    drawn,
    figures_of,
    model_of,
    simulation_of,
    totes,
)
from twin.cells.conveyor.kind import KIND
from twin.core.orders import Line, Order
from twin.core.scene import HEIGHT, WIDTH, Track
from twin.links.protocols import address_map
from twin.runtime.plant import load_plant

HEAD = ("in scan 10 2", "scan r 4 2", "r d 4 2", "r hospital 3")
TWO_WAYS = (*HEAD, "d a 5", "d b 15", "a m 5", "b m 15", "m out 5 2")


def to_out(specs, scanners="scan", totes=100, **keys):
    rules = [{"to": "out"}]
    layout = {"belts": belts(*specs), "scanners": scanners.split(), "reject": "hospital", "rules": rules}
    return layout | {"demand": {"totes": totes}, **keys}


def carried(simulation, belt):
    return simulation.controller.cells["c"].control.state.carried.get(belt, 0)


def test_a_lone_tote_takes_length_over_speed():
    assert figures_of(LINE, totes("South"))["plant_seconds"] == pytest.approx(10 + 4 + 4 + 5)


@pytest.mark.parametrize(("length_m", "speed"), [(9, 1.0), (4, 0.5), (1.8, 2.0), (0.5, 1.0)])
def test_a_saturated_belt_carries_speed_over_pitch(length_m, speed):
    specs = ("in a 5 2", f"a b {length_m} {speed}", "b out 5 2")
    figures = figures_of({"belts": belts(*specs), "demand": {"totes": 300}})
    assert figures["bound_totes_per_hour"] == pytest.approx(3600 * speed / 0.9)
    assert figures["totes_per_hour"] == pytest.approx(3600 * speed / 0.9, rel=0.01)


def test_diverts_and_merges_cost_no_throughput():
    keys = LINE | {"belts": belts("side scan 7") + LINE["belts"], "demand": {"totes": 500}}
    figures = figures_of(keys)
    assert min(figures["exits"]["dock1"], figures["exits"]["dock2"]) > 200
    assert figures["totes_per_hour"] == pytest.approx(4000, rel=0.01)


def test_a_station_takes_one_tote_in_its_time():
    figures = figures_of(
        {"belts": belts("in out 5"), "stations": {"out": {"seconds": 6}}, "demand": {"totes": 200}}
    )
    assert figures["totes_per_hour"] == pytest.approx(600, rel=0.01) == figures["bound_totes_per_hour"]


@pytest.mark.parametrize(
    "keys",
    [
        to_out(TWO_WAYS, "scan a b"),
        to_out((*HEAD, "d a 5 0.6", "d b 12", "a m 5 0.6", "b m 5", "m out 5 2")),
        to_out((*HEAD, "d a 3 2", "d b 3 2", "a m 8 0.5", "b m 20 0.8", "m out 5 2"), "scan a b"),
        to_out((*HEAD, "d e 3 2", "d m 6 0.5", "e c 6 0.5", "e m 8 0.5", "c m 4", "m out 5 2")),
        to_out(TWO_WAYS, stations={"a": {"seconds": 3}, "b": {"seconds": 4}}),
        to_out((*HEAD, "d a 5", "d b 60", "a m 5", "b m 30", "m out 5 0.7"), "scan a b"),
    ],
    ids=["equal", "no scanners", "slow further on", "three", "stations", "narrow after the merge"],
)
def test_adaptive_nears_the_bound_on_parallel_ways_and_is_never_behind_shortest(keys):
    adaptive, shortest = (
        figures_of(keys | {"routing": routing, "demand": {"totes": count}})
        for routing, count in (("adaptive", 800), ("shortest", 200))
    )
    assert 0.9 <= adaptive["totes_per_hour"] / adaptive["bound_totes_per_hour"] <= 1.001
    assert adaptive["totes_per_hour"] >= 0.98 * shortest["totes_per_hour"]


def test_with_few_totes_adaptive_takes_the_shortest_way():
    simulation = simulation_of(to_out(TWO_WAYS, demand={"totes": 50, "totes_per_hour": 1000}))
    concluded(simulation)
    assert (carried(simulation, "d-a"), carried(simulation, "d-b")) == (50, 0)


def test_adaptive_shares_totes_among_the_exits_of_a_rule_by_their_pace():
    stations = {"dock1": {"seconds": 3}, "dock2": {"seconds": 6}}
    keys = LINE | {"stations": stations, "rules": [{"to": ["dock1", "dock2"]}], "demand": {"totes": 300}}
    assert figures_of(keys)["exits"] == pytest.approx({"dock1": 200, "dock2": 100, "hospital": 0}, abs=8)


def test_adaptive_avoids_a_belt_that_is_stuck_and_uses_it_again_afterwards():
    simulation = simulation_of(to_out(TWO_WAYS, demand={"totes": 100, "totes_per_hour": 360}))
    repair = model_of(simulation).equipment.halt(belt_number(simulation, "a-m"))
    simulation.run_until(500)
    assert "belt-a-m" in simulation.controller.cells["c"].record.alarms
    assert carried(simulation, "d-b") > 40
    repair()
    assert concluded(simulation)["exits"]["out"] == 100
    assert carried(simulation, "d-a") > 45
    assert not simulation.controller.cells["c"].record.alarms


# A station beside the loop puts its totes back onto it, so a full loop can empty only past the dock.
LOCKING = {
    "belts": belts(
        *("in join 6", "join scan 3", "scan d1 3", "d1 back 2", "d1 pack 3", "pack back 3", "back d2 3"),
        *("d2 d3 2", "d2 dock 3", "d3 join 8", "d3 hospital 3"),
    ),
    "scanners": ["scan"],
    "reject": "hospital",
    "stations": {"pack": {"seconds": 10}},
    "rules": [{"to": "dock", "via": "pack"}],
    "demand": {"totes": 120},
}


def test_shortest_without_admission_locks_a_loop_that_adaptive_keeps_moving():
    locked = simulation_of(LOCKING | {"routing": "shortest"}).complete()
    assert locked["violations"][0]["check"] == "gridlock"
    assert {"cell": "c", "code": "stall", "raised": 1} in locked["alarms"]
    for keys in ({"routing": "adaptive"}, {"routing": "shortest", "admission": True}):
        moving = figures_of(LOCKING | keys)
        assert moving["exits"] == {"dock": 120, "hospital": 0}
        assert moving["totes_per_hour"] > 0.95 * 360


def test_only_the_totes_that_a_rule_sends_there_visit_a_station():
    rules = [{"when": {"carrier": "fragile"}, "to": "dock", "via": "pack"}, {"to": "dock"}]
    simulation = simulation_of(LOCKING | {"rules": rules}, totes("plain", "fragile", "plain", "plain"))
    assert concluded(simulation)["exits"]["dock"] == 4
    assert carried(simulation, "d1-pack") == 1


def test_a_station_before_the_first_scanner_counts_as_visited():
    keys = LINE | {"belts": belts("gate in 3") + LINE["belts"], "stations": {"in": {"seconds": 2}}}
    figures = figures_of(keys | {"rules": [{"to": "dock2", "via": "in"}]}, totes("x", "y"))
    assert (figures["exits"]["dock2"], figures["held"]) == (2, {})


def test_the_first_rule_that_matches_decides_and_with_none_the_order_is_held():
    rules = [{"when": {"label": "9*"}, "to": "dock2"}, *LINE["rules"]]
    labelled = Order("L", (Line("sku", barcode="900", attributes=(("carrier", "North"),)),))
    figures = figures_of(LINE | {"rules": rules}, [*totes("Northern", "north", "South"), labelled])
    assert figures["exits"] == {"dock1": 1, "dock2": 2, "hospital": 1}
    assert figures["held"] == {"B": "c: tote B/1 went to hospital: no rule matches it"}


def test_lines_that_share_a_label_are_each_a_tote():
    def line(carrier):
        return Line("sku", barcode="T1", attributes=(("carrier", carrier),))

    figures = figures_of(LINE, [Order("A", (line("North"), line("North"))), Order("B", (line("South"),))])
    assert (figures["exits"], figures["held"]) == ({"dock1": 2, "dock2": 1, "hospital": 0}, {})


@pytest.mark.parametrize("pattern", ["9*", "A?7", "[5-7]??-*", "12345"])
def test_made_up_totes_fall_under_their_rules(pattern):
    rules = [{"when": {"label": pattern}, "to": "dock1", "share": 3}, {"when": {"zone": 4}, "to": "dock2"}]
    exits = figures_of(LINE | {"rules": rules, "demand": {"totes": 120}})["exits"]
    assert exits == pytest.approx({"dock1": 90, "dock2": 30, "hospital": 0}, abs=15)
    assert exits["hospital"] == 0


OWN = """
class Longest:
    def route(self, tote, view):
        return view.ways[-1].place, "the long way"

class Fewest:
    def route(self, tote, view):
        return min(view.ways, key=lambda way: way.totes), "the emptiest way"

class Lazy:
    def route(self, tote, view):
        return "hospital", "not today"

class Astray:
    def route(self, tote, view):
        return "dock2", "whatever its rule"
"""


@pytest.fixture
def own_routings(tmp_path, monkeypatch):
    (tmp_path / "own_routings.py").write_text(OWN)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])


def test_a_users_class_names_the_next_place(own_routings):
    simulation = simulation_of(to_out(TWO_WAYS, "scan a b", 10, routing="own_routings:Longest"))
    assert concluded(simulation)["alarms"] == set()
    assert (carried(simulation, "d-a"), carried(simulation, "d-b")) == (0, 10)


def test_a_users_class_can_choose_between_ways_to_one_place(own_routings):
    simulation = simulation_of(to_out(TWO_WAYS, "scan", 40, routing="own_routings:Fewest"))
    assert concluded(simulation)["alarms"] == set()
    assert min(carried(simulation, "d-a"), carried(simulation, "d-b")) > 12


def test_a_tote_that_a_users_class_rejects_is_put_down_to_the_routing(own_routings):
    figures = figures_of(LINE | {"routing": "own_routings:Lazy"}, totes("North"))
    assert figures["held"] == {"A": "c: tote A/1 went to hospital: the routing sent it there"}


def test_a_users_class_cannot_send_a_tote_to_a_wrong_exit(own_routings):
    figures = figures_of(LOOP | {"routing": "own_routings:Astray"}, totes("North"))
    assert (figures["exits"]["dock1"], figures["alarms"]) == (1, {"policy"})


@pytest.mark.parametrize("seed", range(12))
def test_a_random_layout_delivers_every_tote_and_is_drawn_on_the_canvas(seed):
    keys = drawn(seed)
    simulation = simulation_of(keys | {"demand": keys["demand"] | {"totes": 60}})
    simulation.run_until(40)
    cell = simulation.controller.cells["c"]
    for shape in KIND.scene(cell.config, cell.control.state, 40):
        for x, y in shape.points if isinstance(shape, Track) else [(shape.x, shape.y)]:
            assert 0 <= x <= WIDTH and 0 <= y <= HEIGHT
    figures = concluded(simulation)
    assert (figures["totes_delivered"], figures["alarms"]) == (60, set())


def test_its_signals_fit_400_registers():
    plant = load_plant("conveyor", ["links.plc.url=modbus://127.0.0.1:5020"])
    addresses = address_map(plant.links["plc"], plant.layouts_by_link()["plc"])
    assert max(address.offset + address.width for _, _, address in addresses.items()) <= 400
