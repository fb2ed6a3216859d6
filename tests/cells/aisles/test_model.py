from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simpy import Environment

from tests.plants import run_of
from twin.cells.aisles.checks import AislesChecks
from twin.cells.aisles.model import AislesModel
from twin.cells.aisles.signals import Close, Go, Load, Picked, Presence, Status, Stop
from twin.cells.machine import Port
from twin.core.control import Planned
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.planning.batching.problem import Problem
from twin.planning.batching.timing import evaluate
from twin.runtime.simulation import Simulation


@settings(max_examples=80)
@given(
    aisles=st.integers(2, 7),
    positions=st.integers(1, 6),
    routing=st.sampled_from(["one-way", "two-way"]),
    pickers=st.integers(2, 6),
    pick_seconds=st.sampled_from([0.5, 1, 5, 10]),
    walk_seconds=st.sampled_from([0.5, 1, 2]),
    load_seconds=st.sampled_from([1, 7]),
    seed=st.integers(0, 1000),
)
def test_the_evaluator_and_the_model_agree_on_any_schedule(seed, **keys):
    random = Random(seed)

    def line():
        return Line("S", 1, random.randint(1, keys["aisles"]), random.randint(1, keys["positions"]))

    orders = tuple(Order(str(n), tuple(line() for _ in range(random.randint(1, 3)))) for n in range(24))
    trips = [[] for _ in range(12)]
    for order in range(24):
        random.choice(trips).append(order)
    trips = [trip for trip in trips if trip]

    run = run_of("aisles", orders=OrderFile(orders, 0, 0, ()), capacity=24, unload_seconds=3, **keys)
    simulation, config = Simulation(run), run.plant.cells["aisles"]
    simulation.controller.solve = lambda _, plan: Planned(plan.job, [list(map(str, trip)) for trip in trips])
    summary = simulation.complete()

    timing = evaluate(Problem(orders, config.layout, config.cart, config.crew), trips)
    cell = summary["cells"]["aisles"]
    assert summary["violations"] == []
    assert cell["blocked_seconds"] == timing.blocked_seconds
    assert cell["busy_seconds"] == timing.makespan_seconds
    assert cell["delay_seconds_per_order"] * 24 == pytest.approx(timing.blocked_seconds)
    assert cell["walk_seconds_per_order"] * 24 == pytest.approx(timing.walk_seconds)


def trip(number=1, picker=1, orders="a", pieces=1, legs=((1, True, 3), (2, False, 0))):
    """One piece of each order at every leg that has a position."""
    loads = [Load(picker, number, slot, name, 1, pieces, False) for slot, name in enumerate(orders, 1)]
    places = [(*leg, slot) for leg in legs for slot in (range(1, len(orders) + 1) if leg[2] else [0])]
    stops = [Stop(picker, number, n, *place, 1, "S", int(place[3] > 0)) for n, place in enumerate(places, 1)]
    return [*loads, *stops, Go(picker, number, len(loads), len(stops))]


def driven(*rounds, fault=None):
    """The checks that fired and the reports, after each round of commands has run its course."""
    env, reports = Environment(), []
    model = AislesModel(run_of("aisles", pickers=2, capacity=2).setups["aisles"], Port(env, reports.append))
    model.supervise(True)
    env.run()
    reports.clear()
    if fault:
        model.inject(fault, 0, Random(0))
    for commands in rounds:
        for command in commands:
            model.command(command)
        env.run()
    model.finish(drained=True)
    return [violation.check for violation in model.violations], reports


def test_a_trip_is_confirmed_stop_by_stop_and_a_second_go_only_repeats_that():
    checks, reports = driven(trip(), trip()[-1:])
    assert checks == []
    assert reports == [Picked(1, 1, 1, 1, 5000), Status(1, Presence.READY, 1, 1)] * 2


def test_a_terminal_that_lacks_a_stop_refuses_the_trip():
    commands = trip()
    del commands[1]
    assert driven(commands) == ([], [Status(1, Presence.READY, 1, 0)])


@pytest.mark.parametrize(
    ("check", "rounds"),
    [
        ("capacity", [trip(orders="abc")]),
        ("done-twice", [trip(), trip(2)]),
        ("done-twice", [trip() + trip(2, picker=2)]),
        ("wrong-pick", [trip(pieces=2)]),
        ("route", [trip(legs=[(1, True, 3)])]),
        ("route", [trip(legs=[(2, True, 3), (1, False, 0)])]),
        ("route", [trip(legs=[(1, True, 3), (3, True, 0)])]),
        ("route", [trip(legs=[(1, True, 3), (1, True, 2), (2, False, 0)])]),
        ("route", [trip(legs=[(1, True, 21), (2, False, 0)])]),
        ("bad-command", [trip() + trip(2, orders="b")]),
        ("bad-command", [trip(picker=3)]),
    ],
)
def test_each_checker_fires(check, rounds):
    assert driven(*rounds)[0][0] == check


def test_a_short_order_must_be_finished_or_closed():
    assert driven(trip(), fault="short-pick")[0] == ["incomplete-order"]
    assert driven(trip(), trip(2), fault="short-pick")[0] == []
    assert driven(trip(), [Close("a")], fault="short-pick")[0] == []


def test_overtaking_and_meeting_in_an_aisle_are_seen():
    seen = []
    checks = AislesChecks(run_of("aisles").plant.cells["aisles"], lambda _, detail: seen.append(detail))
    checks.entered(1, 4, True)
    checks.entered(2, 4, False)
    checks.left(2, 4, False)
    assert seen == ["pickers 2 and 1 meet head on in aisle 4", "picker 2 overtook picker 1 in aisle 4"]
