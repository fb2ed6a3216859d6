"""Each checker fires. The commands go straight to the model, as a faulty controller's would."""

import pytest

from twin.cells.miniload.signals import Close, CraneStatus, Fault, Job, Open, Pick
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.planning.slotting.rack import Slot
from twin.runtime.plant import Run, build_plant
from twin.runtime.simulation import simulate

FETCH_A = Job(1, 1, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1)
OPEN = Open("1", 2, 1, 1)
PICK_A = Pick(1, 1, 1, "1", 1, "a", 1)


def store_a(column, level=1):
    return Job(1, 2, 1, 1, 1, column, level, 0, 0, 0, 0, 0)


def checks_after(run, *commands, drained=False):
    for command in commands:
        run.model.command(command)
        run.world.run_until(run.world.env.now + 100)
    run.model.finish(drained)
    return [violation.check for violation in run.model.violations]


def test_correct_work_passes(rig):
    second = PICK_A._replace(number=2, line=2, sku="A")
    work = (OPEN, FETCH_A, PICK_A, second, Close("1", True), store_a(6))
    assert checks_after(rig("aA"), *work, drained=True) == []


@pytest.mark.parametrize(
    ("commands", "check"),
    [
        ([FETCH_A, store_a(2)], "two-trays-in-a-slot"),
        ([FETCH_A._replace(fetch_column=6)], "tray-lost"),
        ([FETCH_A._replace(fetch_column=2)], "tray-lost"),
        ([FETCH_A, store_a(7)], "bad-command"),
        ([store_a(6)], "bad-command"),
        ([FETCH_A, FETCH_A._replace(number=2, fetch_tray=2, fetch_column=2)], "bad-command"),
        ([FETCH_A, store_a(1), FETCH_A], "done-twice"),
        ([OPEN, PICK_A], "out-of-reach"),
        ([OPEN, FETCH_A, PICK_A._replace(position=2)], "out-of-reach"),
        ([FETCH_A._replace(aisle=2)], "out-of-reach"),
        ([FETCH_A, PICK_A], "wrong-order"),
        ([OPEN, FETCH_A, PICK_A._replace(line=2)], "wrong-order"),
        ([OPEN, FETCH_A, PICK_A, PICK_A._replace(number=2)], "done-twice"),
        ([OPEN, FETCH_A, PICK_A, Close("1", True)], "incomplete-order"),
        ([OPEN._replace(lines=1), FETCH_A, PICK_A, Close("1", True)], "incomplete-order"),
    ],
)
def test_a_wrong_command_is_caught(rig, commands, check):
    assert checks_after(rig("aA"), *commands) == [check]


def test_what_is_left_undone_at_the_end_is_caught(rig):
    assert checks_after(rig("aA"), OPEN, FETCH_A, drained=True) == ["incomplete-order", "tray-lost"]


@pytest.mark.parametrize(("position", "tray", "places"), [(1, 0, 0), (2, 1, 2)], ids=["lost", "duplicated"])
def test_a_tray_that_vanishes_or_doubles_is_caught(rig, position, tray, places):
    run = rig("aA")
    checks_after(run, FETCH_A)
    run.model.cranes[1].trays[position] = tray
    assert checks_after(run) == ["conservation"]
    assert run.model.violations[0].detail == f"tray 1 is in {places} places"


def test_a_slot_that_someone_filled_by_hand_is_a_fault_and_no_violation(rig):
    run = rig("aA")
    run.model.cranes[1].shelves.move_by_hand(2, Slot(1, 6, 1))
    assert checks_after(run, FETCH_A, store_a(6)) == []
    status = run.sent(CraneStatus)[-1]
    assert (status.fault, status.in_slot, status.load) == (Fault.SLOT_OCCUPIED, 2, 1)


def test_a_repeated_job_or_pick_is_answered_and_not_carried_out(rig):
    run = rig("aA")
    assert checks_after(run, OPEN, FETCH_A, FETCH_A, PICK_A, PICK_A) == []
    assert run.log[-1] == run.log[-2] == (*PICK_A, 1)


def test_an_order_gathered_from_two_cells_is_no_violation():
    cells = {"a": {"kind": "brigade", "holds": ["a*"]}, "b": {"kind": "zones"}, "rack": {"kind": "miniload"}}
    plant = build_plant(
        {
            "links": {"plc": {"url": "modbus://127.0.0.1:5020"}},
            "cells": {name: {"link": "plc", **keys} for name, keys in cells.items()},
            "flows": [{"from": name, "to": "rack"} for name in "ab"],
        }
    )
    order = Order("both", (Line("a1"), Line("b1"), Line("a2")))
    summary = simulate(Run(plant, orders=OrderFile((order,), 3, 0, ())))
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 1)
