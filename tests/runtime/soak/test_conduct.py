"""Controllers that get every order right, and work badly. The soak names each lapse."""

from dataclasses import replace

import pytest

from tests.plants import run_of
from tests.runtime.soak.broken import around
from twin.cells.aisles import signals as aisles
from twin.cells.aisles import tracking as aisles_tracking
from twin.cells.conveyor import signals as conveyor
from twin.cells.miniload import signals as miniload
from twin.cells.miniload.control import dispatch
from twin.cells.miniload.control.dispatch import Dispatcher
from twin.cells.miniload.control.orders import OrderBook
from twin.cells.picking import signals as picking
from twin.cells.sorter import signals as sorter
from twin.cells.sorter.control import SorterControl
from twin.cells.workstation import signals as workstation
from twin.cells.workstation.book import Book
from twin.cells.workstation.state import Stage
from twin.cells.zones import signals as zones
from twin.core.control import Decision, LineDone
from twin.core.ends import ControllerEnd
from twin.core.handshake import Outbox, Sender
from twin.runtime.controller import changes
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.desk import Desk
from twin.runtime.plant import Run, build_plant
from twin.runtime.simulation.incidents import Incident
from twin.runtime.soak import hangs
from twin.runtime.soak.virtual import soak_virtually

SMALL = {
    "sorter": {"wave_totes": 30, "wave_max_totes": 40, "lanes": 4},
    "miniload": {"columns": 10, "levels": 9, "batch_lines": 10, "pick_seconds": 5},
    "workstation": {"policy": "nearest-head", "demand__lines_per_order": 3},
    "aisles": {"pickers": 2, "batching": "fcfs", "demand__orders": 30, "demand__window_seconds": 0},
    "brigade": {"batching": "fcfs", "capacity": 40},
    "zones": {"batching": "fcfs", "pacing": "run-ahead"},
    "conveyor": {},
}


def verdict(kind, *faults, seconds=600, **keys):
    run = run_of(kind, seconds=seconds, endless=True, **SMALL[kind] | keys)
    found = soak_virtually(run, [Incident(at, fault, kind, 0.0) for at, fault in faults]).violation
    return found and f"{found.check}: {found.detail}"


def believing(patch, **keys):
    """The control reads other keys than the plant file has."""

    @around(patch, Cell, "_control_for")
    def _(real, cell, state):
        return cell.kind.control(cell.config.model_copy(update=keys), state)


def sending(patch, kind, change):
    """``change`` gives the commands that leave in place of one of this kind."""

    @around(patch, ControllerEnd, "send")
    def _(real, end, command, seconds):
        for each in change(command) if type(command) is kind else [command]:
            real(end, each, seconds)


@pytest.mark.parametrize("kind", SMALL)
def test_a_sound_controller_has_no_lapse(kind):
    assert verdict(kind) is None


LONG = {"wave_totes": 120, "wave_max_totes": 132}
REMOVED = [(100.0, "tote-removed")]
DROPPED = [(50.0, "dropped-pick")] * 3


@pytest.mark.parametrize(
    ("kind", "keys", "believed", "faults", "words"),
    [
        ("sorter", {}, {"wave_totes": 40}, [], "and got"),
        ("sorter", {}, {"wave_totes": 20}, [], "fitted"),
        ("sorter", {}, {"overlap_percent": 20}, [], "release is overlap"),
        ("sorter", {"overlap_percent": 20}, {"overlap_percent": 100}, [], 'idle: sorter: "release wave'),
        (
            "sorter",
            LONG | {"completion": "enforced"},
            {"completion": "relaxed"},
            [],
            "completion is enforced",
        ),
        ("sorter", LONG, {"completion": "enforced"}, [], "though a lane was free"),
        ("sorter", {"handover": "confirm"}, {"handover": "scan"}, [], "handover is confirm"),
        ("sorter", {"policy": "ranked"}, {"policy": "incidental"}, [], "was not staged"),
        ("sorter", {"repicks": 0}, {"repicks": 1}, REMOVED, "repicks is 0"),
        ("sorter", {}, {"repicks": 0}, REMOVED, "given up before repicks"),
        ("sorter", {}, {"missing_seconds": 500}, REMOVED, "missing_seconds is 900"),
        ("miniload", {}, {"batch_lines": 20}, [], "and got order"),
        ("miniload", {}, {"batch_lines": 3}, [], "and was closed"),
        ("workstation", {"repicks": 0}, {"repicks": 3}, DROPPED, "tried once more"),
        ("workstation", {}, {"repicks": 0}, DROPPED, "no line of it had used up its repicks"),
        ("brigade", {}, {"capacity": 25}, [], "which fitted"),
        ("zones", {}, {"pacing": "synchronised"}, [], "would be after a restart"),
        ("conveyor", {}, {"admission": False}, [], "admits any number"),
    ],
)
def test_a_key_that_is_not_kept_is_named(monkeypatch, kind, keys, believed, faults, words):
    believing(monkeypatch, **believed)
    assert words in verdict(kind, *faults, **keys)


@pytest.mark.parametrize(
    ("kind", "command"),
    [
        ("miniload", miniload.Job),
        ("miniload", miniload.Pick),
        ("miniload", miniload.Open),
        ("workstation", workstation.Call),
        ("zones", zones.Start),
        ("conveyor", conveyor.Route),
        ("conveyor", conveyor.Induct),
    ],
)
def test_a_command_that_comes_twice_is_needless(monkeypatch, kind, command):
    sending(monkeypatch, command, lambda each: [each, each])
    assert verdict(kind).startswith("needless")


def test_a_tote_that_was_read_is_not_to_be_rejected(monkeypatch):
    @around(monkeypatch, SorterControl, "_route")
    def _(real, control, tracked):
        rejected = Decision(sorter.Divert(tracked, sorter.REJECT, 0), "")
        return rejected if tracked == 20 else real(control, tracked)

    assert "was rejected, though its label was read" in verdict("sorter")


def test_a_tray_is_not_to_go_back_while_an_order_waits_for_it(monkeypatch):
    @around(monkeypatch, Dispatcher, "pick")
    def _(real, dispatcher, aisle, crane):
        return None if crane.job < 4 else real(dispatcher, aisle, crane)

    monkeypatch.setattr(
        Dispatcher, "_is_finished", lambda _, aisle, crane, at: crane.trays[at] and not aisle.pick
    )
    assert "sent back with nothing picked" in verdict("miniload")


def test_an_older_batch_comes_first(monkeypatch):
    @around(monkeypatch, OrderBook, "_index_line")
    def _(real, book, carton, line):
        real(book, replace(carton, batch=-carton.batch), line)

    assert verdict("miniload", aisles=2).startswith("sequence")


def test_the_tray_that_came_first_is_served_first(monkeypatch):
    around(monkeypatch, dispatch, "_oldest_first")(lambda real, aisle: real(aisle)[::-1])
    assert "held the crane up" in verdict("miniload", pick_seconds=60, batch_lines=60)


def test_a_controller_that_goes_on_making_up_orders_does_not_keep_the_soak_going(monkeypatch):
    monkeypatch.setattr(Desk, "stop_making_up_orders", lambda _: None)
    assert "goes on making up orders" in verdict("brigade", seconds=60)


def test_an_order_gets_its_three_trips(monkeypatch):
    monkeypatch.setattr(aisles_tracking, "TRIPS_PER_ORDER", 2)
    assert "after 2 of its 3 trips" in verdict("aisles", (0.0, "out-of-stock"))


@pytest.mark.parametrize(
    ("kind", "command", "change"),
    [
        ("workstation", workstation.Job, lambda job: job._replace(buffer=job.buffer or 1)),
        ("aisles", aisles.Go, lambda go: go._replace(stops=go.stops + 1)),
        ("brigade", picking.Assign, lambda assign: assign._replace(slot=2 * assign.slot)),
    ],
)
def test_numbers_follow_the_signal_reference(monkeypatch, kind, command, change):
    sending(monkeypatch, command, lambda each: [change(each)])
    keys = {"reach_places": 2} if kind == "workstation" else {}
    assert verdict(kind, seconds=120, **keys).startswith("numbering")


def test_a_picker_is_not_left_standing(monkeypatch):
    @around(monkeypatch, aisles_tracking.Tracker, "_status")
    def _(real, tracker, status, uptime):
        if status.picker != 2:
            real(tracker, status, uptime)

    assert "while the cell was ready for it" in verdict("aisles")


def test_an_index_that_has_drifted_from_the_state_is_found(monkeypatch):
    @around(monkeypatch, Book, "pop_head")
    def _(real, book):
        book._totals[Stage.CALLED] += book._gone < 5
        return real(book)

    assert "would be after a restart" in verdict("workstation")


def test_an_alarm_needs_a_cause(monkeypatch):
    @around(monkeypatch, Cell, "commit")
    def _(real, cell, decision):
        cell.alarm("crane-drive-1", "crane 1 has a drive fault")
        real(cell, decision)

    assert "false-alarm: miniload: the alarm crane-drive was raised" in verdict("miniload")


def test_an_alarm_ends_with_its_cause(monkeypatch):
    monkeypatch.setattr(Cell, "clear", lambda *_: None)
    assert "the alarm stopped has outlived its cause" in verdict("brigade", (50.0, "emergency-stop"))


def test_the_plc_is_not_asked_to_report_again_for_nothing(monkeypatch):
    @around(monkeypatch, ControllerEnd, "__init__")
    def _(real, end, *given):
        real(end, *given)
        end.forgot_commands = True

    assert "asked to report everything again" in verdict("brigade")


def test_a_slot_is_not_written_ahead_of_its_turn(monkeypatch):
    @around(monkeypatch, Sender, "__init__")
    def _(real, sender, blocks):
        real(sender, blocks)
        sender.window = len(blocks.slots)

    assert "before it not yet taken" in verdict("aisles")


def test_a_command_bears_the_time_of_its_cause(monkeypatch):
    around(monkeypatch, ControllerEnd, "send")(
        lambda real, end, command, at: real(end, command, max(0, at - 1))
    )
    assert "before the report that it answers" in verdict("workstation")


def test_serials_count_up(monkeypatch):
    @around(monkeypatch, ControllerEnd, "send")
    def _(real, end, command, seconds):
        end.outbox.serial = min(end.outbox.serial, 9)
        real(end, command, seconds)

    assert "serials of its commands went back" in verdict("workstation")


def test_changed_keys_go_into_the_journal(monkeypatch):
    monkeypatch.setattr(changes, "apply", lambda *_: None)
    run = run_of("brigade", seconds=600, endless=True)
    found = soak_virtually(run, [Incident(50.0, "key-change", "", 5.0)]).violation
    assert "has not taken up the changed keys" in found.detail


def test_a_line_is_not_called_for_before_it_has_been_picked(monkeypatch):
    @around(monkeypatch, Desk, "hear")
    def _(real, desk, cell, notice, now):
        real(desk, cell, replace(notice, line=notice.line + 1) if type(notice) is LineDone else notice, now)

    assert "before store could have sent it" in soak_virtually(line_by_line(), []).violation.detail


def test_a_flow_is_held_to_its_time_up_to_the_fault_of_a_clock(monkeypatch):
    around(monkeypatch, Desk, "_send_lines")(lambda real, *given: real(*given[:-1], given[-1] - 20))
    found = soak_virtually(line_by_line(transport_seconds=30), [Incident(150.0, "clock-step", "a", 0.0)])
    assert "before store could have sent it" in found.violation.detail


def line_by_line(**flow):
    cells = {
        "store": {"kind": "miniload", "link": "a", **SMALL["miniload"]},
        "robot": {"kind": "workstation", "link": "a", "supply": "flow", "handling_seconds": 200},
    }
    links, flows = {"a": {"url": "modbus://127.0.0.1:5020"}}, [{"from": "store", "to": "robot", **flow}]
    return Run(build_plant({"links": links, "cells": cells, "flows": flows}), 0, None, 60, endless=True)


def test_a_held_order_comes_with_its_lines(monkeypatch):
    @around(monkeypatch, Desk, "_close_if_done")
    def _(real, desk, order, now):
        desk.state.tickets[order].account = None
        real(desk, order, now)

    assert "with no word of its lines" in verdict("brigade", (0.0, "out-of-stock"))


@pytest.mark.skipif(not hasattr(hangs.signal, "setitimer"), reason="the system has no timer for CPU time")
def test_a_hang_is_a_verdict(monkeypatch):
    def circle(*_):
        while True:
            pass

    monkeypatch.setattr(hangs, "HANG_SECONDS", 0.2)
    monkeypatch.setattr(hangs, "_SLOWER_THAN_SETUP", 0)
    monkeypatch.setattr(SorterControl, "_route", circle)
    found = verdict("sorter")
    assert found.startswith("hang: plant time stands still in")
    assert "circle" in found


def test_after_counting_from_1_in_error_commands_are_kept_in_sequence_again(monkeypatch):
    """Late acknowledgements after an outage look like a PLC that has heard another controller."""
    renumbered, behind = [], []
    around(monkeypatch, Outbox, "renumber")(lambda real, outbox: renumbered.append(real(outbox)))

    @around(monkeypatch, ControllerEnd, "send")
    def _(real, end, command, seconds):
        behind.append(end.outbox.serial < (end.last_cause or 0))
        real(end, command, seconds)

    run = run_of("workstation", seconds=900, endless=True, **SMALL["workstation"])
    link = run.plant.cells["workstation"].link
    faults = [Incident(600.0, "silence", link, 20.0), Incident(610.0, "delay", link, 60.0)]
    for seed in range(20):
        behind.clear()
        outcome = soak_virtually(replace(run, seed=seed), faults)
        if renumbered:
            break
    assert renumbered
    assert outcome.violation is None
    assert sum(behind) < 20
