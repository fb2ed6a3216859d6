"""Faults of our own controller that the soak has found, each on a small plant."""

import json

import pytest

from tests.plants import run_of
from tests.runtime.simulation.test_judge import few
from twin.cells.sorter.signals import Close, Diverted
from twin.core.ends import PlcEnd
from twin.runtime.plant import Run, build_plant
from twin.runtime.simulation import simulate
from twin.runtime.simulation.incidents import Incident
from twin.runtime.soak.bench import Bench
from twin.runtime.soak.virtual import soak_virtually

SOLD_OUT = Incident(0.0, "out-of-stock", "sorter", 0.0)


def test_a_tote_that_never_comes_is_missed_though_the_queue_is_never_empty():
    small = {"lanes": 1, "repicks": 0, "loop__section1_totes": 10, "loop__section2_totes": 5}
    run = run_of("sorter", seconds=60, orders=few(14), overrides=["soak.patience=3h"], **small)
    outcome = soak_virtually(run, [SOLD_OUT])
    assert outcome.violation is None
    assert outcome.summary["held"][0]["reason"].endswith("is missing")


def test_a_tote_whose_confirmation_was_lost_is_not_picked_again(monkeypatch):
    report, lost = PlcEnd.report, []

    def losing(end, message, seconds):
        if type(message) is Diverted and message.lane and not lost:
            lost.append(message)
        else:
            report(end, message, seconds)

    monkeypatch.setattr(PlcEnd, "report", losing)
    outcome = soak_virtually(
        run_of("sorter", seconds=900, orders=few(3)), [Incident(600.0, "plc-memory-loss", "plc", 5.0)]
    )
    assert outcome.violation is None
    assert (outcome.summary["cells"]["sorter"]["repicked"], outcome.summary["orders"]["held"]) == (0, 1)


def test_a_close_that_the_plc_forgot_is_sent_again(monkeypatch):
    take, forgotten = PlcEnd.take, []

    def first_life_takes_no_close(end, seconds):
        frame = end.inbox.peek()
        if frame is not None and type(frame.message) is Close and end is (forgotten or [end])[0]:
            forgotten.append(end)
            return None
        return take(end, seconds)

    monkeypatch.setattr(PlcEnd, "take", first_life_takes_no_close)
    run = run_of("sorter", seconds=2000, orders=few(2), repicks=0, overrides=["faults=[]"])
    monkeypatch.setattr(
        "twin.runtime.soak.bench.Bench.finished", property(lambda bench: bench.plc.world.env.now > 1900)
    )
    outcome = soak_virtually(run, [SOLD_OUT, Incident(1500.0, "plc-memory-loss", "plc", 5.0)])
    assert forgotten
    assert outcome.violation is None


@pytest.mark.parametrize("at", range(40, 100, 20))
def test_a_crane_works_on_when_the_journal_has_lost_its_last_jobs(at):
    quick = {"columns": 4, "levels": 3, "handling_seconds": 0.2, "length_m": 0.5, "height_m": 0.3}
    run = run_of("miniload", seconds=200, demand__lines=120, overrides=["soak.patience=20m"], **quick)
    outcome = soak_virtually(run, [Incident(float(at), "power-cut", "", 5.0)])
    assert outcome.violation is None
    assert outcome.faults == {"power-cut": 1}


def test_a_line_waits_for_its_order_at_a_workstation_that_has_no_room():
    cells = {"a": {"kind": "zones"}, "b": {"kind": "workstation", "supply": "flow"}, "c": {"kind": "brigade"}}
    document = {
        "links": {"plc": {"url": "modbus://127.0.0.1:5020"}},
        "cells": {name: {"link": "plc", **keys} for name, keys in cells.items()},
        "flows": [{"from": "a", "to": "b"}, {"from": "b", "to": "c", "buffer_orders": 1}],
    }
    summary = simulate(Run(build_plant(document), orders=few(3)))
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 3)


@pytest.mark.parametrize("kind", ["near-wrap", "plc-memory-loss"])
def test_a_plc_that_starts_afresh_behind_a_lossy_link_is_met(kind):
    for at in (200.0, 260.0, 320.0):
        run = run_of("sorter", seconds=400, demand__waves=1, overrides=["soak.patience=20m"])
        faults = [Incident(at, kind, "plc", 10.0), Incident(at + 5, "loss", "plc", 15.0)]
        assert soak_virtually(run, faults).violation is None


def test_an_order_that_has_long_waited_for_room_is_not_taken_for_missing():
    cells = {
        "first": {"kind": "brigade", "link": "a", "capacity": 4, "demand": {"lines_per_order": 2}},
        "sorter": {"kind": "sorter", "link": "a", "bypass_singles": False},
        "slow": {"kind": "brigade", "link": "a", "pick_seconds": 3000},
    }
    flows = [
        {"from": "first", "to": "sorter", "buffer_orders": 3},
        {"from": "sorter", "to": "slow", "buffer_orders": 1},
    ]
    plant = build_plant({"links": {"a": {"url": "modbus://127.0.0.1:5020"}}, "cells": cells, "flows": flows})
    outcome = soak_virtually(Run(plant, duration_seconds=60, endless=True), [])
    assert outcome.violation is None
    assert outcome.summary["cells"]["sorter"]["repicked"] == 0


def test_a_snapshot_just_after_a_plc_lost_its_memory_still_knows_that_we_drove_it(tmp_path):
    bench = Bench(run_of("sorter"), [], tmp_path, None)
    bench.run_until(60.0)
    driver, blank = bench.host.drivers["sorter"], bench.plc.new_end("sorter", boot=99)
    blank.republish()
    blank.beat(0.0)
    driver.disconnect()
    for block, values in blank.writes():
        driver.end.see(block, values)
    driver.pump()
    assert driver.end.boot == 99 and not driver.cell.online
    assert json.loads(bench.controller.snapshot())["positions"]["sorter"]["boot"] == 1


def test_a_cell_that_has_long_been_quiet_begins_new_orders_in_the_present(monkeypatch):
    asked = []
    monkeypatch.setattr("twin.cells.aisles.tracking.Tracker._ask", lambda *given: asked.append(given))
    run = run_of("aisles", seconds=2500, endless=True, demand__orders=10, planning__fill_seconds=0)
    outcome = soak_virtually(run, [Incident(2400.0, "intake-orders", "", 0.0)])
    assert outcome.summary["orders"]["completed"] > 10
    assert not asked


def test_a_tracking_number_that_counts_through_its_highest_value_is_left_as_it_is(tmp_path):
    bench, numbers = Bench(run_of("sorter"), [], tmp_path, None), []
    bench.plc.world.machines["sorter"]._tracked = 2**32 - 4
    bench.controller.cells["sorter"].on_decision = lambda decision: numbers.append(decision.command[0])
    bench.run_until(900.0)
    assert {2**32 - 2, 2**32 - 1} <= set(numbers)
