"""The end-to-end judge: each lie of a controller is caught, and the truth is not."""

from dataclasses import replace

import pytest

from tests.plants import run_of
from tests.runtime.soak.broken import around
from twin.core.control import Completed, Held, Submit
from twin.core.goods import Account
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.runtime.controller import operating
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.desk import Desk
from twin.runtime.plant import Run, build_plant
from twin.runtime.simulation import Simulation, simulate

KINDS = ["sorter", "miniload", "workstation", "aisles", "brigade", "zones"]
SOLD_OUT = "faults=[{kind='out-of-stock',at=0}]"
YEAR = 365 * 86_400.0


def file_of(*orders):
    return OrderFile(orders, sum(len(order.lines) for order in orders), 0, ())


def few(count=4):
    return file_of(
        *(Order(f"O{n}", (Line("a1", 3), Line("a2"), Line("b1", 2), Line("b2"))) for n in range(count))
    )


def joined(orders=None, target=(), a=(), **flow):
    """The brigades `a` and `b` feed the cell `c`."""
    cells = {
        "a": {"kind": "brigade", "holds": ["a*"], **dict(a)},
        "b": {"kind": "brigade"},
        "c": {"kind": "sorter", **dict(target)},
    }
    document = {
        "links": {"plc": {"url": "modbus://127.0.0.1:5020"}},
        "cells": {name: {"link": "plc", **keys} for name, keys in cells.items()},
        "flows": [{"from": "a", "to": "c", **flow}, {"from": "b", "to": "c"}],
    }
    return Run(build_plant(document), orders=orders or few())


def findings(run):
    """The judge's own. A cell's checks may have found the same before it."""
    simulation = Simulation(run)
    summary = simulation.complete()
    assert summary["ok"] == (not simulation.judge.violations)
    return [f"{each.check}: {each.detail}" for each in simulation.judge.violations]


def misinform(patch, change):
    """The control is given other lines than the desk has."""

    @around(patch, Cell, "__init__")
    def _(real, cell, *arguments):
        real(cell, *arguments)
        observe = cell.control.observe

        def misinformed(event, now):
            if isinstance(event, Submit):
                event = Submit(tuple(replace(order, lines=change(order.lines)) for order in event.orders))
            observe(event, now)

        cell.control.observe = misinformed


@pytest.mark.parametrize("kind", KINDS)
def test_an_order_that_is_held_for_a_true_reason_passes(kind):
    summary = simulate(run_of(kind, orders=few(), overrides=[SOLD_OUT]))
    assert (summary["violations"], summary["orders"]["held"], summary["orders"]["completed"]) == ([], 1, 3)


@pytest.mark.parametrize("kind", KINDS)
def test_held_reported_as_complete_is_caught(kind, monkeypatch):
    @around(monkeypatch, Cell, "_handle")
    def _(real, cell, notice):
        real(cell, Completed(notice.order) if isinstance(notice, Held) else notice)

    (found,) = findings(run_of(kind, orders=few(), overrides=[SOLD_OUT]))
    assert found.startswith("false-report: order O") and f"is reported complete, but {kind} has done" in found


@pytest.mark.parametrize("kind", KINDS)
def test_a_skipped_line_is_caught(kind, monkeypatch):
    misinform(monkeypatch, lambda lines: lines[:-1])
    assert f"is reported complete, but {kind} has done 0 of 1" in findings(run_of(kind, orders=few(1)))[0]


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_wrong_sku_is_caught(kind, monkeypatch):
    misinform(monkeypatch, lambda lines: (*lines[:-1], replace(lines[-1], sku="a2")))
    assert findings(run_of(kind, orders=few(1)))[0].startswith(
        f"wrong-goods: order O0: {kind} gave it 2 of a2"
    )


@pytest.mark.parametrize("kind", ["miniload", "aisles", "brigade", "zones"])
def test_a_wrong_quantity_is_caught_on_made_up_orders(kind, monkeypatch):
    misinform(monkeypatch, lambda lines: tuple(replace(line, quantity=1) for line in lines))
    small = {"demand__lines": 30} if kind == "miniload" else {"demand__orders": 6}
    assert "is reported complete, but" in findings(run_of(kind, **small))[0]


def test_a_desk_that_passes_nothing_on_is_caught(monkeypatch):
    assert findings(joined()) == []
    monkeypatch.setattr(Desk, "_send_part", lambda *_: None)
    assert findings(joined())[0] == "false-report: order O0 is reported complete, but c has not begun it"


def test_a_part_that_is_not_gathered_is_caught(monkeypatch):
    @around(monkeypatch, Desk, "_gather")
    def _(real, desk, target, ticket, *more):
        ticket.gathering.clear()
        real(desk, target, ticket, *more)

    assert "is reported complete, but c has done 0 of 1 of O0/3" in findings(joined(few(1)))[0]


def test_a_buffer_that_is_ignored_is_caught(monkeypatch):
    assert findings(joined(buffer_orders=2)) == []
    monkeypatch.setattr(Desk, "_room_in", lambda *_: 100)
    (found,) = findings(joined(buffer_orders=2))
    assert "a had begun 3 orders that had yet to leave c; buffer_orders is 2" in found


def test_goods_cannot_be_sorted_while_one_part_is_on_its_way(monkeypatch):
    assert findings(joined(few(1), transport_seconds=900)) == []

    @around(monkeypatch, Desk, "_enqueue")
    def _(real, desk, cell, order, due):
        real(desk, cell, order, 0.0)

    assert "before it could have come from a" in findings(joined(few(1), transport_seconds=900))[0]


@pytest.mark.parametrize(("change", "complaint"), [(5, "is said to have"), (-1, "is said to have 0 of")])
def test_a_false_account_of_a_held_order_is_caught(monkeypatch, change, complaint):
    @around(monkeypatch, Account, "note")
    def _(real, account, *arguments, **named):
        real(account, *arguments, **named)
        for each in account.lines:
            each.done += change if each.done == 1 else 0

    assert complaint in findings(run_of("zones", orders=few(1), overrides=[SOLD_OUT]))[0]


@pytest.mark.parametrize("kind", ["sorter", "miniload"])
def test_a_retry_adds_to_what_the_first_attempt_did(kind):
    simulation, events = Simulation(run_of(kind, orders=few(1), overrides=[SOLD_OUT])), []
    simulation.controller.order_listeners.append(events.append)
    simulation.run_until(20_000)
    assert events[-1].status == "held"
    operating.retry(simulation.controller, "O0", events[-1].account)
    summary = simulation.complete()
    assert (summary["violations"], events[-1].status) == ([], "completed")


def test_the_other_part_of_a_held_order_may_go_on():
    summary = simulate(joined(few(1), target={"kind": "zones"}, a={"capacity": 1}))
    assert (summary["violations"], summary["orders"]["held"]) == ([], 1)


def test_one_pick_that_takes_days_is_not_a_standstill():
    summary = simulate(run_of("zones", orders=file_of(Order("A", (Line("peg", 80_000),)))))
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 1)
    assert summary["plant_seconds"] > 2 * 86_400


def test_years_without_an_order_are_passed_over():
    lines, looks = (Line("x"), Line("y")), []
    run = run_of("sorter", orders=file_of(Order("A", lines), Order("B", lines, released=9 * YEAR)))
    summary = simulate(run, progress=looks.append)
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 2)
    assert len(looks) < 10
