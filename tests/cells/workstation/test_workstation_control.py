from collections import deque
from random import Random

import pytest

from tests.plants import run_of
from twin.cells.workstation.policies import POLICIES
from twin.cells.workstation.signals import Call, Job, Move
from twin.core.control import Gap
from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.core.signals import Action
from twin.files.orders import OrderFile, read_orders
from twin.planning.picking_trips import SPENT, Buffer, Pick, Station
from twin.runtime.controller import Controller
from twin.runtime.plant import Run, build_plant
from twin.runtime.simulation import Simulation, simulate

WORST = {"demand__overtaking": 0.8, "demand__shape": 0.1, "demand__pipeline": 30}


def run(**keys):
    return run_of("workstation", **keys)


def order_file(*orders):
    return OrderFile(orders, sum(len(order.lines) for order in orders), 0, ())


def order(name, size=1, **fields):
    return Order(name, tuple(Line(f"{name}-{n}") for n in range(size)), **fields)


def all_completed(summary):
    assert summary["violations"] == []
    assert summary["orders"]["completed"] == summary["orders"]["accepted"] > 0
    return summary["cells"]["workstation"]


def parts(simulation):
    return simulation.controller.cells["workstation"], simulation.world.machines["workstation"]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("lines", "per_hour"), [(1, 900), (10, 90)])
def test_without_overtaking_the_robot_never_travels(policy, lines, per_hour):
    summary = simulate(
        run(policy=policy, demand__overtaking=0, demand__lines_per_order=lines, demand__orders=30)
    )
    assert all_completed(summary)["orders_per_hour"] == per_hour


def test_each_policy_follows_its_rule():
    station = Station(robot=4, reach=5, products=(7, 2, 1, SPENT, 3), carousel=(), lines_left=(1,) * 7)

    def places(policy, station):
        return [(pick.buffer, pick.place) for pick in POLICIES[policy]().plan(station)[0]]

    assert places("nearest-head", station) == [(Buffer.PRODUCT, 2)]
    assert places("nearest-neighbor", station) == [(Buffer.PRODUCT, 3)]  # a tie goes to the head
    assert places("dp", station) == [(Buffer.PRODUCT, 5), (Buffer.PRODUCT, 2), (Buffer.PRODUCT, 3)]  # 7 for 3
    with_carousel = station._replace(carousel=(6, 4))
    assert places("nearest-head", with_carousel) == [(Buffer.CAROUSEL, 2)]
    assert places("nearest-neighbor", with_carousel) == [(Buffer.CAROUSEL, 2)]
    assert places("dp", with_carousel) == places("dp", station)  # the carousel has no target


def test_the_policies_rank_as_published_and_the_look_ahead_beats_them():
    runs = (run(policy=policy, demand__overtaking=0.8, demand__orders=1000) for policy in POLICIES)
    head, neighbor, dp, lookahead = (all_completed(simulate(each))["orders_per_hour"] for each in runs)
    assert head < neighbor < dp < lookahead


def test_the_scans_show_the_overtaking_that_was_generated():
    kpis = all_completed(simulate(run(demand__overtaking=0.3, demand__shape=1, demand__lines_per_order=2)))
    assert kpis["overtaking_share"] == pytest.approx(0.3, abs=0.02)
    assert kpis["mean_overtaken"] == pytest.approx(1.9, abs=0.1)
    assert kpis["most_overtaken"] <= 9


@pytest.mark.parametrize("seed", range(60))
def test_no_size_of_carousel_deadlocks(seed):
    random = Random(seed)
    buffer_places, size = random.choice([1, 2, 4, 10]), random.choice([0, 1, 2, 3, 5, 12])
    orders = order_file(*(order(f"O{n}", random.choice([1, 1, 1, 2, 5, 25])) for n in range(40)))
    keys = {"buffer_places": buffer_places, "reach_places": random.randint(1, buffer_places), **WORST}
    policy = list(POLICIES)[seed % 4]
    kpis = all_completed(simulate(run(seed=seed, orders=orders, policy=policy, carousel_places=size, **keys)))
    assert kpis["carousel_peak"] <= size
    assert kpis["released"] == kpis["recalled"] == 0  # nor did it need the way out


def test_one_early_pallet_more_would_overfill_the_carousel():
    simulation = Simulation(
        run(carousel_places=3, buffer_places=1, reach_places=1, demand__orders=99, **WORST)
    )
    book = parts(simulation)[0].control._book
    early = book._early
    book._early = lambda: early() - 1
    assert all_completed(simulation.complete())["released"] > 0


@pytest.mark.parametrize("name", ["retail-day.csv", "wms-order-lines.csv"])
def test_real_orders_pass_through_a_small_carousel(sample, name):
    kpis = all_completed(simulate(run(orders=read_orders(sample(name)), carousel_places=12, **WORST)))
    assert 0 < kpis["carousel_peak"] <= 12


def test_an_order_that_cannot_fit_is_held_and_the_others_go_on():
    summary = simulate(run(orders=order_file(order("A", 3), order("B", 4), order("C")), max_order_lines=3))
    assert summary["orders"]["completed"] == 2
    assert summary["held"] == [
        {"order": "B", "reason": "workstation: its 4 lines do not fit an order pallet of 3"}
    ]


def test_an_urgent_order_goes_first_and_one_not_yet_opened_can_be_cancelled():
    orders = order_file(*(order(f"O{n}") for n in range(80)), order("urgent", priority=1))
    simulation, ended = Simulation(run(orders=orders)), []
    simulation.controller.order_listeners.append(lambda event: ended.append((event.order, event.status)))
    simulation.run_until(1.0)
    for name in ("O0", "O79"):
        simulation.controller.cancel(name)
    assert simulation.complete()["orders"]["completed"] == 80
    assert ended[:2] == [("O79", "cancelled"), ("urgent", "completed")]


@pytest.mark.parametrize(
    ("fault", "kpi"),
    [
        ("no-read", "released"),
        ("misread", "released"),
        ("dropped-pick", "dropped"),
        ("short-pick", "recalled"),
        ("pallet-removed", "recalled"),
    ],
)
def test_a_fault_costs_no_order(fault, kpi):
    simulation = Simulation(run(demand__orders=100))
    simulation.run_until(60.0)
    parts(simulation)[1].inject(fault, 0, Random(1))
    assert all_completed(simulation.complete())[kpi] == 1


@pytest.mark.parametrize("seed", range(12))
def test_an_unread_pallet_is_not_left_blocked_behind_early_ones(seed):
    keys = {"carousel_places": 2 + seed % 4, "reach_places": 1 + seed % 3, "demand__orders": 60}
    simulation = Simulation(run(seed=seed, **keys, **WORST))
    for step in range(1, 9):
        simulation.run_until(step * 30.0)
        parts(simulation)[1].inject("no-read", 0, Random(step))
    kpis = all_completed(simulation.complete())
    assert kpis["released"] > 0 == kpis["recalled"]


@pytest.mark.parametrize(
    ("fault", "reason"), [("dropped-pick", "was dropped each time"), ("short-pick", "came on empty pallets")]
)
def test_a_line_that_keeps_failing_has_its_order_held(fault, reason):
    simulation = Simulation(run(orders=order_file(order("A"), order("B", released=600.0)), repicks=2))
    for _ in range(3):
        parts(simulation)[1].inject(fault, 0, Random(1))
    summary = simulation.complete()
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 1)
    assert summary["held"] == [{"order": "A", "reason": f"workstation: line 1 {reason}"}]


@pytest.mark.parametrize("seed", range(16))
def test_messages_lost_in_a_cut_cost_no_order(seed):
    random = Random(seed)
    keys = {
        "demand__lines_per_order": 1 + seed % 3,
        "demand__orders": 100,
        "carousel_places": 8,
        "reach_places": 4,
    }
    simulation = Simulation(run(seed=seed, **keys, **WORST))
    cell, machine = parts(simulation)
    env, send, report = simulation.world.env, cell.send, machine.report
    for _ in range(10):
        simulation.run_until(env.now + random.uniform(1, 40))
        cell.send = random.choice([send, lambda command: None])
        machine.report = random.choice([report, lambda message: None])
        simulation.run_until(env.now + random.uniform(0, 12))
        cell.send, machine.report = send, report
        simulation.controller.feed(cell, Gap(), env.now)
        simulation.controller.operate(cell, Action.ANNOUNCE)
    all_completed(simulation.complete())


def test_a_job_that_is_never_confirmed_leads_to_a_survey():
    simulation = Simulation(run(demand__orders=60))
    cell, _ = parts(simulation)
    send, lost = cell.send, deque([7])
    cell.send = lambda command: lost.pop() if type(command) is Job and command.job in lost else send(command)
    summary = simulation.complete()
    all_completed(summary)
    assert [alarm["code"] for alarm in summary["alarms"]] == ["tracking"]
    assert cell.record.alarms == {}


def test_a_controller_without_a_journal_takes_over_a_running_line():
    simulation = Simulation(run(demand__lines_per_order=3, **WORST))
    simulation.run_until(200.0)
    old, machine = parts(simulation)
    simulation.world.judge = None  # it knows only the first controller's orders
    simulation.controller = Controller(run(orders=order_file(*(order(f"N{n}", 2) for n in range(30)))))
    cell, _ = parts(simulation)
    cell.send, cell.online, cell.record.now = machine.command, True, old.record.now
    cell.observe(Gap())
    simulation.controller.operate(cell, Action.ANNOUNCE)
    all_completed(simulation.complete())


class Declines:
    def plan(self, station):
        return [], "never picks"


class Overreaches:
    def plan(self, station):
        return [Pick(Buffer.PRODUCT, 11, 1)], "too far"


class Backwards:
    def plan(self, station):
        return (station.pickable(Buffer.CAROUSEL) + station.pickable(Buffer.PRODUCT))[::-1], "from the tail"


@pytest.mark.parametrize(
    ("policy", "alarms"), [(Declines, ["policy"]), (Overreaches, ["policy"]), (Backwards, [])]
)
def test_no_policy_can_do_harm(policy, alarms):
    simulation = Simulation(run(demand__orders=100, carousel_places=4, **WORST))
    parts(simulation)[0].control._policy = policy()
    summary = simulation.complete()
    all_completed(summary)
    assert [alarm["code"] for alarm in summary["alarms"]] == alarms


def test_calibration_recovers_a_slower_robot():
    simulation, timings = Simulation(run(demand__orders=200, reach_places=3, **WORST)), []
    cell, machine = parts(simulation)
    cell.on_timing = timings.append
    machine.slow(0.8, 86_400)
    simulation.complete()
    slower = {"travel_seconds": 0.3125, "handling_seconds": 5, "rotate_seconds": 2.5}
    assert cell.kind.calibrate(cell.config, timings) == pytest.approx(slower, rel=0.002)


@pytest.mark.parametrize(
    ("key", "value"), [("reach_places", 11), ("missing_seconds", 60), ("carousel_places", -1)]
)
def test_keys_that_cannot_work_are_refused_by_name(key, value):
    with pytest.raises(InputError, match=key):
        run(**{key: value})


def fed_by_cranes(orders=None, **keys):
    rack = {"aisles": 3, "columns": 8, "levels": 6, "picking": "nearest-neighbor"}
    document = {
        "links": {"plc": {"url": "opc.tcp://127.0.0.1:4840"}},
        "cells": {
            "miniload": {"kind": "miniload", "link": "plc", **rack},
            "workstation": {"kind": "workstation", "link": "plc", "supply": "flow", **keys},
        },
        "flows": [{"from": "miniload", "to": "workstation", "buffer_orders": 30}],
    }
    orders = orders or order_file(*(order(f"O{n}", 1 + n % 4) for n in range(80)))
    return Simulation(Run(build_plant(document), 0, orders))


@pytest.mark.parametrize("size", [0, 3, 100])
def test_a_pallet_is_called_only_once_its_crane_has_brought_it(size):
    simulation = fed_by_cranes(carousel_places=size, reach_places=2)
    cell, _ = parts(simulation)
    observe, send, arrived, called = cell.control.observe, cell.send, [], []

    def observing(event, now):
        if hasattr(event, "short"):
            arrived.append(f"{event.order}-{event.line}")
        observe(event, now)

    def sending(command):
        if isinstance(command, Call):
            assert command.sku in arrived
            called.append(command.sku)
        send(command)

    cell.control.observe, cell.send = observing, sending
    kpis = all_completed(simulation.complete())
    assert kpis["overtaking_share"] > 0
    assert kpis["released"] == 0
    assert (called == arrived) == (size == 100)  # a small carousel makes early pallets wait upstream


@pytest.mark.parametrize("victim", ["O3", "O27"])
def test_an_order_with_a_line_that_will_not_come_is_held_and_the_others_go_on(victim):
    simulation = fed_by_cranes()
    cell, _ = parts(simulation)
    observe = cell.control.observe

    def one_short(event, now):
        short = hasattr(event, "short") and (event.order, event.line) == (victim, 1)
        observe(type(event)(victim, 1, short=True) if short else event, now)

    cell.control.observe = one_short
    summary = simulation.complete()
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 79)
    reason = f"workstation: line 2, {victim}-1, will not come from upstream"
    assert summary["held"] == [{"order": victim, "reason": reason}]


def test_a_senseless_job_of_an_incumbent_is_taken_without_harm():
    simulation = Simulation(run(demand__orders=40))
    simulation.run_until(30.0)
    cell, _ = parts(simulation)
    send = cell.send
    cell.send = lambda job: send(job._replace(move=Move.ROTATE) if job[:2] == (12, Move.PICK) else job)
    summary = simulation.complete()
    all_completed(summary)
    assert [alarm["code"] for alarm in summary["alarms"]] == ["tracking"]
