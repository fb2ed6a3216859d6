from collections import Counter
from random import Random

import pytest

from tests.plants import run_of
from twin.cells.aisles.signals import Go, Load, Picked, Status, Stop
from twin.core.control import Gap, Planned
from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.core.signals import Action
from twin.files.orders import OrderFile, read_orders
from twin.runtime.controller import Controller
from twin.runtime.controller.controller import solve_at_once
from twin.runtime.shadow.decisions import Comparer, Tally
from twin.runtime.simulation import Simulation, simulate


def order(name, aisle=1, quantity=1, **facts):
    return Order(name, (Line(f"S-{name}", quantity, aisle, 3),), **facts)


def small(orders=None, **keys):
    file = None if orders is None else OrderFile(tuple(orders), 0, 0, ())
    return Simulation(run_of("aisles", orders=file, **{"pickers": 4, "demand__orders": 120, **keys}))


def cell_of(simulation):
    return simulation.controller.cells["aisles"]


def commands_of(simulation, keep=lambda command: True):
    """Records every command from now on, and delivers those that ``keep`` accepts."""
    cell, sent = cell_of(simulation), []
    deliver = cell.send
    cell.send = lambda command: (sent.append(command), keep(command) and deliver(command))
    return sent


def lose_reports(simulation, lost):
    machine = simulation.world.machines["aisles"]
    report = machine.report
    machine.report = lambda message: lost(message) or report(message)


def finishes(simulation, held=0):
    summary = simulation.complete()
    assert summary["violations"] == []
    assert summary["orders"]["completed"] == summary["orders"]["accepted"] - held
    assert summary["orders"]["held"] == held
    return summary["cells"]["aisles"]


def test_a_real_order_file_with_an_odd_number_of_aisles_is_picked_line_for_line(sample):
    run = run_of("aisles")
    file = read_orders(sample("wms-order-lines.csv"), run.plant.orders)
    simulation = Simulation(run_of("aisles", orders=file, aisles=11, positions=22, batching="seed"))
    sent = commands_of(simulation)
    assert finishes(simulation)["lines_picked"] == sum(len(each.lines) for each in file.orders)
    stops = Counter((s.sku, s.aisle, s.position, s.quantity) for s in sent if isinstance(s, Stop) and s.slot)
    lines = [line for each in file.orders for line in each.lines]
    assert stops == Counter((line.sku, line.aisle, line.position, line.quantity) for line in lines)


@pytest.mark.parametrize("batching", ["rbp", "ibm", "shortest", "least-blocking"])
def test_the_solvers_plan_for_a_running_cell(batching):
    keys = {"aisles": 5, "routing": "two-way", "sorting": "pick-then-sort", "planning__effort": 0.05}
    simulation = small(batching=batching, planning__orders=50, pick_variation=0.3, **keys)
    assert finishes(simulation)["stopgap_trips"] == 0
    assert cell_of(simulation).record.alarms_raised == {}


def test_revising_on_line_recovers_from_pick_times_that_the_plan_did_not_expect():
    keys = {
        "batching": "least-blocking",
        "aisles": 4,
        "pickers": 8,
        "demand__orders": 400,
        "pick_seconds": 10,
    }
    keys |= {"planning__effort": 0.2, "pick_variation": 0.3}
    once, revised = (finishes(small(planning__replan_trips=trips, **keys)) for trips in (0, 1))
    assert revised["blocked_seconds"] < 0.75 * once["blocked_seconds"]


def test_only_the_missing_pieces_of_a_short_pick_are_fetched_again():
    simulation = small([order("a", quantity=5)])
    sent = commands_of(simulation)
    simulation.world.machines["aisles"].inject("short-pick", 0, Random(0))
    assert finishes(simulation)["short_picks"] == 1
    assert [stop.quantity for stop in sent if isinstance(stop, Stop) and stop.slot] == [5, 3]


def test_an_order_that_stays_short_is_held_and_the_shelf_is_named():
    simulation = small([order("a", aisle=4)])
    for _ in range(3):
        simulation.world.machines["aisles"].inject("short-pick", 0, Random(0))
    finishes(simulation, held=1)
    reason = "aisles: 1 of SKU S-a at aisle 4, position 3 could not be picked"
    assert simulation.controller.desk.state.held == {"a": reason}


def test_the_batch_of_a_picker_who_drops_out_goes_to_the_others():
    simulation = small()
    simulation.run_until(90.0)
    sent = commands_of(simulation)
    simulation.world.machines["aisles"].inject("picker-absent", 1e6, Random(0))
    assert finishes(simulation)["abandoned_trips"] == 1
    assert len({go.picker for go in sent if isinstance(go, Go)}) == 3


def test_no_picker_waits_for_a_slow_solver_and_its_plan_is_used_when_it_comes():
    simulation, asked = small(), []
    simulation.controller.solve = lambda _, plan: asked.append(plan)
    simulation.run_until(10.0)
    assert len(cell_of(simulation).control.state.trips) == 4
    simulation.controller.solve = solve_at_once
    simulation.controller.feed(cell_of(simulation), solve_at_once(cell_of(simulation), asked[0]), 10.0)
    cell = finishes(simulation)
    assert cell["stopgap_trips"] == 4
    assert cell["trips"] <= 14


def test_a_shadow_whose_solver_is_quicker_finds_no_difference():
    simulation, asked, log = small(), [], []
    cell = cell_of(simulation)
    observe, send = cell.control.observe, cell.send
    cell.control.observe = lambda event, now: (log.append((now, event, False)), observe(event, now))
    cell.send = lambda command: (log.append((cell.record.now, command, True)), send(command))
    simulation.controller.solve = lambda _, plan: asked.append(plan)
    simulation.run_until(10.0)
    simulation.controller.feed(cell, solve_at_once(cell, asked[0]), 10.0)
    finishes(simulation)

    shadow, tally = Controller(simulation.run), Tally()
    watched = shadow.cells["aisles"]
    comparer = Comparer(watched, tally)
    shadow.decide, watched.online = lambda _: False, True
    for now, event, is_command in log:
        if isinstance(event, tuple):
            comparer.time_passes(now)
            shadow.advance(watched, now)
            comparer.follow(event, "") if is_command else watched.observe(event)
            shadow.settle(watched)
    assert tally.first == []
    assert tally.compared["aisles", "terminal.load"] == 80


def test_when_the_solver_always_fails_the_seed_rule_decides_under_an_alarm():
    simulation = small()
    simulation.controller.solve = lambda _, plan: Planned(plan.job, None)
    finishes(simulation)
    assert "planner" in cell_of(simulation).record.alarms


class OneByOne:
    def batches(self, problem):
        return [[each.id] for each in reversed(problem.orders)]


class Forgetful:
    def batches(self, problem):
        return [[each.id] for each in problem.orders[1:]]


class Broken:
    def batches(self, problem):
        raise KeyError("oops")


@pytest.mark.parametrize(
    ("policy", "loaded", "alarm"),
    [
        ("OneByOne", "cba", ""),
        ("Forgetful", "abc", "order a is in the plan 0 times"),
        ("Broken", "abc", "oops"),
    ],
)
def test_a_users_policy_decides_unless_it_fails(policy, loaded, alarm):
    simulation = small(map(order, "abc"), batching=f"{__name__}:{policy}")
    sent = commands_of(simulation)
    finishes(simulation)
    assert "".join(load.order for load in sent if isinstance(load, Load)) == loaded
    _, text = cell_of(simulation).record.alarms.get("policy", (0, ""))
    assert alarm in text
    assert bool(text) == bool(alarm)


def test_an_urgent_order_overtakes_the_plan_and_a_waiting_one_can_be_cancelled():
    simulation = small(map(order, map(str, range(200))))
    simulation.run_until(10.0)
    sent = commands_of(simulation)
    simulation.controller.accept([order("urgent", priority=1)])
    simulation.controller.cancel("199")
    simulation.controller.cancel("0")
    summary = simulation.complete()
    assert next(load.order for load in sent if isinstance(load, Load)) == "urgent"
    assert (summary["orders"]["completed"], summary["orders"]["cancelled"]) == (200, 1)


@pytest.mark.parametrize("seed", range(6))
def test_nothing_is_lost_or_picked_twice_when_messages_are(seed):
    simulation, random = small(demand__orders=200), Random(seed)
    cell, env = cell_of(simulation), simulation.world.env
    begins = random.uniform(0, 400)
    ends = begins + random.uniform(20, 250)

    def lost(_):
        return begins < env.now < ends and random.random() < 0.3

    commands_of(simulation, keep=lambda command: not lost(command))
    lose_reports(simulation, lost)
    simulation.run_until(ends)
    cell.observe(Gap(1))
    simulation.controller.operate(cell, Action.ANNOUNCE)
    simulation.controller.settle(cell)
    finishes(simulation)


def test_a_confirmation_that_goes_missing_unnoticed_is_asked_for_again():
    simulation, lost = small([order("a")]), []
    lose_reports(
        simulation, lambda report: isinstance(report, Picked) and not lost and not lost.append(report)
    )
    assert finishes(simulation)["trips"] == len(lost) == 1


def test_the_orders_of_a_dead_terminal_are_held_and_never_picked_twice():
    simulation = small([order("a")], pickers=2)
    simulation.run_until(61.0)
    lose_reports(simulation, lambda report: isinstance(report, Picked | Status) and report.picker == 1)
    assert finishes(simulation, held=1)["trips"] == 0
    assert "check its cart" in cell_of(simulation).record.alarms["terminal-1"][1]


def test_a_long_blockage_is_not_mistaken_for_a_dead_terminal():
    simulation = small(aisles=2)
    simulation.world.machines["aisles"].inject("blocked-aisle", 7200, Random(0))
    assert finishes(simulation)["blocked_seconds"] > 4 * 7000


def test_an_order_that_cannot_be_picked_stops_a_file_and_is_held_when_it_comes_later():
    with pytest.raises(InputError, match="order far: SKU S-far is in aisle 11, but the aisles are 1 to 10"):
        small([order("far", aisle=11)])
    simulation = small([order("a")], sorting="pick-then-sort")
    simulation.controller.accept([order("big", quantity=11)])
    finishes(simulation, held=1)
    assert "11 pieces do not fit a cart" in simulation.controller.desk.state.held["big"]


def test_lines_without_a_location_are_picked_too():
    orders = OrderFile((Order("a", (Line("x"), Line("y", aisle=2))),), 2, 0, ())
    assert simulate(run_of("aisles", orders=orders))["cells"]["aisles"]["lines_picked"] == 2


def test_calibration_recovers_the_pace_of_slower_pickers():
    simulation, timings = small(), []
    cell = cell_of(simulation)
    cell.on_timing = timings.append
    simulation.world.machines["aisles"].slow(0.8, 1e6)
    finishes(simulation)
    assert cell.kind.calibrate(cell.config, timings) == pytest.approx(
        {"pick_seconds": 6.25, "walk_seconds": 1.25}
    )
