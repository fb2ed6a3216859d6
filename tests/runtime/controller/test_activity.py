"""Figures never flatter: rates run to now, and a cell's time is working, starved, blocked or faulted."""

import re
from dataclasses import replace
from random import Random

import pytest

from tests.plants import run_of
from twin.cells import NAMES
from twin.cells.sorter.signals import Read, Scan
from twin.dashboard.journal_board import JournalBoard
from twin.reports.journal import journal_html
from twin.runtime.controller import Controller
from twin.runtime.controller.bottleneck import bottleneck
from twin.runtime.journal.file import reading
from twin.runtime.plant import Run, build_plant, load_plant
from twin.runtime.recovery import recorded
from twin.runtime.simulation import Simulation, simulate


def two_routes():
    """The miniload always has work, and is on no route with the sorter."""
    cells = {
        "miniload": {"kind": "miniload"},
        "line": {"kind": "brigade", "demand": {"lines_per_order": 6}},
        "sorter": {"kind": "sorter"},
    }
    document = {
        "links": {"plc": {"url": "modbus://127.0.0.1:5020"}},
        "cells": {name: {"link": "plc", **keys} for name, keys in cells.items()},
        "flows": [{"from": "line", "to": "sorter", "buffer_orders": 8}],
    }
    return Run(build_plant(document), endless=True)


def blind(controller, barcode="", status=Read.NONE):
    """From now on scanner 2 reads only this. Returns what mends it."""
    feed = controller.feed

    def unread(cell, event, *rest):
        feed(cell, event._replace(barcode=barcode, status=status) if type(event) is Scan else event, *rest)

    controller.feed = unread
    return lambda: setattr(controller, "feed", feed)


@pytest.mark.parametrize("name", NAMES)
def test_a_rate_falls_while_its_cell_stands_still(name):
    simulation = Simulation(run_of(name, endless=True))
    cell = simulation.controller.cells[name]
    simulation.run_until(half := 3000 if name == "zones" else 900)  # the zones' first batch is slow
    before = cell.kpis()[cell.kind.headline]
    assert cell.activity().state == "working" and cell.activity().recent_per_hour > 0
    simulation.world.machines[name].inject("emergency-stop", 7200, Random(0))
    simulation.run_until(2 * half)
    assert 0 < cell.kpis()[cell.kind.headline] < 0.55 * before
    assert (cell.activity().state, cell.activity().recent_per_hour) == ("faulted", 0)
    assert cell.activity().times.shares()["faulted"] == pytest.approx(0.5, abs=0.01)


def test_a_run_that_has_finished_its_work_keeps_its_rate_however_long_it_idles():
    simulation = Simulation(run_of("sorter", demand__waves=2))
    rate = simulation.complete()["cells"]["sorter"]["totes_per_hour"]
    cell, state = simulation.controller.cells["sorter"], simulation.controller.cells["sorter"].control.state
    assert rate == 3600 * state.counts.sorted / (state.last_divert_at - state.first_release_at)
    later = cell.record.now + 3600
    assert cell.kpis(later)["totes_per_hour"] == rate
    assert (cell.activity(later).state, cell.activity(later).recent_per_hour) == ("starved", 0)


def test_a_dead_scanner_is_alarmed_and_blamed_in_the_summary_and_the_report(tmp_path):
    controller = Controller(run := two_routes())
    with recorded(controller, tmp_path / "run.db", "simulate"):
        simulation = Simulation(run, controller)
        simulation.run_until(1800)
        assert bottleneck(controller) != "sorter"
        mend = blind(controller)
        simulation.run_until(3000)
        states = {name: cell.activity().state for name, cell in controller.cells.items()}
        assert (states["sorter"], states["miniload"]) == ("faulted", "working")
        assert "scanner-2" in controller.cells["sorter"].record.alarms
        assert controller.cells["line"].activity().times.blocked > 300
        assert simulation.finish()["bottleneck"] == "sorter"
        times = controller.cells["sorter"].activity().times
        with reading(tmp_path / "run.db") as journal:
            board = JournalBoard(journal)
            assert "<span>Bottleneck</span><b>sorter</b>" in journal_html(board)
            assert re.search("sorter is faulted and has work waiting[^<]*scanner 2", journal_html(board))
            assert board.controller.cells["sorter"].activity(3000).times == pytest.approx(times)
        mend()
        simulation.run_until(3900)
        assert not controller.cells["sorter"].record.alarms
        assert controller.cells["sorter"].activity().state != "faulted"


def test_a_cell_that_gets_nothing_done_and_has_no_alarm_of_its_own_is_alarmed(monkeypatch):
    for watch in ("read", "left"):  # they would name this fault
        monkeypatch.setattr(f"twin.cells.scanners.ScannerWatch.{watch}", lambda *_: [])
    simulation = Simulation(run_of("sorter", endless=True))
    cell = simulation.controller.cells["sorter"]
    simulation.run_until(600)
    mend = blind(simulation.controller, "ERROR", Read.GOOD)
    simulation.run_until(1100)
    assert cell.activity().state == "working"
    simulation.run_until(1400)
    assert cell.activity().state == "faulted" and next(iter(cell.record.alarms)) == "no-output"
    mend()
    simulation.run_until(2400)
    assert cell.activity().state == "working" and not cell.record.alarms


@pytest.mark.parametrize("name", NAMES)
def test_a_healthy_cell_is_never_faulted(name):
    summary = simulate(replace(run_of(name, endless=True), duration_seconds=3600))
    shares = summary["time_shares"][name]
    assert shares["faulted"] == 0 and sum(shares.values()) == pytest.approx(1)


def test_an_emergency_stop_of_a_held_cell_is_a_new_alarm():
    cell, heard = Controller(run_of("sorter")).cells["sorter"], []
    cell.on_alarm = heard.append
    for text in ("an operator has stopped the cell", "emergency stop", "emergency stop"):
        cell.alarm("stopped", text)
    assert [each.text for each in heard] == ["an operator has stopped the cell", "emergency stop"]


def test_a_robot_that_waits_for_a_slow_miniload_is_starved_though_it_has_orders():
    summary = simulate(Run(load_plant("site"), duration_seconds=1800, endless=True))
    assert summary["bottleneck"] == "miniload"
    assert summary["time_shares"]["robot1"]["starved"] > 0.5
