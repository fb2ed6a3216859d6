"""The controller on the model: the paper's figures, and what the paper leaves out."""

from random import Random

import pytest

from tests.plants import run_of
from twin.cells.sorter.signals import Divert, Merged, Scan
from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile, read_orders
from twin.runtime.simulation import Simulation, simulate


def whole(summary):
    """The sorter's figures, from a run in which every order completed with no violation."""
    assert summary["violations"] == []
    assert summary["orders"]["completed"] == summary["orders"]["accepted"] > 0
    return summary["cells"]["sorter"]


def orders_of(*orders):
    return OrderFile(orders, sum(len(order.lines) for order in orders), 0, ())


# From an independent model of the paper: means of 10 seeds of 100 waves. The study covers the whole table.
@pytest.mark.parametrize(
    ("keys", "reference"),
    [
        ({"completion": "enforced", "release": "sequential", "demand__profile": "B", "lanes": 12}, 0.556),
        ({"release": "sequential", "demand__profile": "C", "lanes": 16}, 0.640),
        ({"demand__profile": "D", "lanes": 8}, 0.444),
        ({"policy": "ranked", "demand__profile": "A", "lanes": 14}, 0.783),
    ],
)
def test_throughput_over_100_waves_matches_the_reference(keys, reference):
    figures = whole(simulate(run_of("sorter", **keys)))
    assert figures["throughput_ratio"] == pytest.approx(reference, abs=0.03)
    assert (figures["waves"], figures["stalls"], figures["repicked"]) == (100, 0, 0)


def test_the_first_scan_comes_at_166_seconds_and_a_lap_takes_301():
    simulation = Simulation(
        run_of("sorter", lanes=1, orders=orders_of(*(Order(n, (Line("x"),) * 2) for n in "abc")))
    )
    control, scans = simulation.controller.cells["sorter"].control, []
    observe = control.observe
    control.observe = lambda event, now: (scans.append((now, event)), observe(event, now))
    simulation.complete()
    times = {}
    for now, event in scans:
        if type(event) is Scan:
            times.setdefault(event.barcode, []).append(now)
    assert sorted(passes[0] for passes in times.values()) == pytest.approx([166, 169, 172, 175, 178, 181])
    again = next(passes for passes in times.values() if len(passes) > 1)
    assert again[1] - again[0] == pytest.approx(301)
    assert [now for now, event in scans if type(event) is Merged][:2] == pytest.approx([6, 8])


@pytest.mark.parametrize("completion", ["enforced", "relaxed"])
def test_a_real_day_with_orders_of_592_and_527_lines(sample, completion):
    summary = simulate(run_of("sorter", completion=completion, orders=read_orders(sample("retail-day.csv"))))
    assert whole(summary)["totes_sorted"] == 3081 - 26
    assert [summary["orders"][key] for key in ("lines_read", "lines_skipped", "completed")] == [3108, 27, 136]


@pytest.mark.parametrize("policy", ["incidental", "oldest", "ranked"])
@pytest.mark.parametrize("handover", ["scan", "confirm"])
def test_orders_stay_whole_when_many_diverts_fail(policy, handover):
    simulation = Simulation(
        run_of("sorter", lanes=5, policy=policy, handover=handover, demand__waves=3, demand__profile="D")
    )
    random = Random(5)
    for step in range(1, 150):
        simulation.run_until(step * 25.0)
        fault = random.choice(["failed-divert"] * 4 + ["no-read", "misread", "double-read", "full-lane"])
        simulation.world.machines["sorter"].inject(fault, 30.0, random)
    assert whole(simulation.complete())["refused"] > 50


def test_a_late_answer_recirculates_the_tote_and_is_counted():
    simulation = Simulation(run_of("sorter", lanes=4, demand__waves=2))
    cell, env = simulation.controller.cells["sorter"], simulation.world.env
    deliver, held = cell.send, []

    def stall_now_and_then(command):
        if held or (type(command) is Divert and command.tote % 40 == 0):
            if not held:
                env.timeout(11).callbacks.append(lambda _: [deliver(held.pop(0)) for _ in range(len(held))])
            held.append(command)
        else:
            deliver(command)

    cell.send = stall_now_and_then
    figures = whole(simulation.complete())
    assert figures["late_decisions"] == figures["passes"] // 40 > 0


def answering_late(until):
    simulation = Simulation(run_of("sorter", demand__waves=2, wave_totes=20, give_up_seconds=2000))
    cell, env = simulation.controller.cells["sorter"], simulation.world.env
    deliver = cell.send

    def send(command):
        if type(command) is Divert and env.now < until:
            env.timeout(11).callbacks.append(lambda _: deliver(command))
        else:
            deliver(command)

    cell.send = send
    return simulation


def test_orders_are_held_when_every_answer_is_late_for_hours():
    simulation = answering_late(until=float("inf"))
    simulation.run_until(1000)
    assert simulation.controller.cells["sorter"].record.alarms["stall"][1].endswith("the PLC too late")
    summary = simulation.complete()
    assert (summary["violations"], summary["orders"]["held"]) == ([], summary["orders"]["accepted"])
    assert {held["reason"] for held in summary["held"]} == {
        "sorter: answers have reached the PLC too late for 2000 s"
    }
    assert summary["plant_seconds"] < 2 * 2500


def test_a_shorter_spell_of_late_answers_costs_no_order():
    assert whole(answering_late(until=1800).complete())["late_decisions"] > 100


def test_travel_noise_moves_the_scans_and_is_not_taken_for_drift():
    keys = {"lanes": 4, "release": "count", "count_totes_per_lane": 20, "demand__waves": 5}
    simulation = Simulation(run_of("sorter", loop__travel_noise_percent=5, **keys))
    noisy, exact = whole(simulation.complete()), whole(simulate(run_of("sorter", **keys)))
    assert noisy["throughput_ratio"] != exact["throughput_ratio"]
    assert simulation.controller.cells["sorter"].drift["belt"].ratio == pytest.approx(1)


def test_noise_that_could_back_section_4_up_is_refused():
    with pytest.raises(InputError, match=r"needs room for 22.*lower travel_noise_percent"):
        run_of("sorter", loop__travel_noise_percent=10)


def test_short_lanes_with_slow_packers_turn_totes_away():
    assert whole(simulate(run_of("sorter", lane_totes=2, pack_seconds=40, demand__waves=2)))["refused"] > 0


@pytest.mark.parametrize(
    "keys",
    [
        {"completion": "enforced", "release": "sequential", "wave_totes": 300, "wave_max_totes": 320},
        {
            "lanes": 2,
            "loop__merge_seconds": 3,
            "demand__profile": "D",
            "release": "count",
            "count_totes_per_lane": 99,
        },
    ],
    ids=["full of incomplete orders", "lanes wait for totes that are shut out"],
)
def test_a_stalled_loop_finds_a_way_out(keys):
    assert whole(simulate(run_of("sorter", demand__waves=2, **keys)))["stalls"] > 0


@pytest.mark.parametrize("removed_at", [3.0, 100.0], ids=["before the merge", "on the loop"])
@pytest.mark.parametrize("repicks", [3, 0])
def test_a_missing_tote_is_picked_again_or_its_order_is_held(removed_at, repicks):
    orders = orders_of(*(Order(name, (Line("x"),) * 4) for name in "abc"))
    simulation = Simulation(run_of("sorter", lanes=1, repicks=repicks, orders=orders))
    simulation.run_until(removed_at)
    simulation.world.machines["sorter"].inject("tote-removed", 0, Random(1))
    summary = simulation.complete()
    if repicks:
        assert whole(summary)["repicked"] == 1
    else:
        assert (summary["violations"], summary["orders"]["completed"]) == ([], 2)
        assert summary["held"][0]["reason"].endswith("is missing")


def test_a_dead_diverter_costs_one_order_and_is_then_avoided():
    simulation = Simulation(
        run_of(
            "sorter",
            lanes=20,
            give_up_seconds=1000,
            orders=orders_of(*(Order(str(n), (Line("x"),) * 3, released=n * 3000.0) for n in range(3))),
        )
    )
    first_lane = Random()
    first_lane.randint = lambda low, high: 1
    simulation.world.machines["sorter"].inject("stuck-diverter", 1e6, first_lane)
    summary = simulation.complete()
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 2)
    assert summary["held"] == [{"order": "0", "reason": "sorter: lane 1 has taken no tote for 1000 s"}]


def test_a_sites_own_barcodes_may_be_used_again():
    orders = [
        Order(name, (Line("x", barcode="T1"), Line("y", barcode="T2"), Line("z", barcode="T2")))
        for name in "ab"
    ]
    assert whole(simulate(run_of("sorter", orders=orders_of(*orders))))["totes_sorted"] == 4


def test_large_quantities_can_fill_several_totes():
    orders = orders_of(Order("a", (Line("x", 25), Line("y", 1))))
    assert whole(simulate(run_of("sorter", units_per_tote=10, orders=orders)))["totes_sorted"] == 4
