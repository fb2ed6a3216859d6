"""Each checker fires when the controller, or the model, does what it is there to catch."""

from random import Random

import pytest

from tests.plants import run_of
from twin.cells.sorter.signals import REJECT, Divert, Outcome, Pick
from twin.runtime.simulation import Simulation


def checks_that_fire(tamper=lambda command: [command], prepare=lambda machine: None, **keys):
    simulation = Simulation(run_of("sorter", demand__waves=1, seconds=3000, **keys))
    machine = simulation.world.machines["sorter"]
    simulation.controller.cells["sorter"].send = lambda command: [
        machine.command(each) for each in tamper(command)
    ]
    prepare(machine)
    return {violation["check"] for violation in simulation.complete()["violations"]}


def diverts(change):
    return lambda command: change(command) if type(command) is Divert else [command]


def test_none_fires_on_a_sound_run():
    assert checks_that_fire() == set()


def test_a_tote_in_another_lane_than_its_order():
    assert "wrong-lane" in checks_that_fire(
        diverts(lambda d: [d._replace(lane=20) if d.tote == 60 else d]), lanes=20
    )


def test_a_stray_tote_in_a_packing_lane():
    fired = checks_that_fire(
        diverts(lambda d: [d._replace(lane=20) if d.lane == REJECT else d]),
        lambda machine: machine.inject("tote-added", 0, Random(0)),
        lanes=20,
    )
    assert "wrong-lane" in fired


def test_two_orders_in_one_lane():
    assert "one-order-per-lane" in checks_that_fire(
        diverts(lambda d: [d._replace(lane=1) if d.lane == 2 else d])
    )


@pytest.mark.parametrize("repeated", [Divert, Pick])
def test_a_command_carried_out_twice(repeated):
    assert "done-twice" in checks_that_fire(
        lambda command: [command] * (2 if type(command) is repeated else 1)
    )


def test_a_tote_that_vanishes():
    def lose_one(machine):
        machine.env.timeout(50).callbacks.append(lambda _: machine._section1.totes.pop())

    assert "conservation" in checks_that_fire(prepare=lose_one)


def test_a_lane_filled_past_its_end():
    def blind_the_photo_eye(machine):
        machine._try_diverter = lambda command: Outcome.AS_ASKED

    assert "capacity" in checks_that_fire(prepare=blind_the_photo_eye, lane_totes=1, pack_seconds=500)


def test_an_order_called_complete_too_soon():
    simulation = Simulation(run_of("sorter", demand__waves=1))
    simulation.run_until(300)
    simulation.world.finish(drained=True)
    assert {violation.check for violation in simulation.world.violations()} == {"incomplete-order"}
