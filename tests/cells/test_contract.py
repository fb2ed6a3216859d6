"""What docs/extending.md asks of every kind of cell."""

from collections import deque
from random import Random

import pytest

from tests.plants import run_of
from twin.cells import NAMES
from twin.cells.kind import OUT_OF_STOCK
from twin.core.control import Gap
from twin.core.orders import Line, Order
from twin.core.scene import HEIGHT, WIDTH, Track
from twin.core.signals import Action, field_types
from twin.files.orders import OrderFile
from twin.runtime.controller import Controller
from twin.runtime.controller.controller import Snapshot
from twin.runtime.journal.entries import adapter
from twin.runtime.shadow.decisions import Comparer, Tally
from twin.runtime.shadow.replay import replay
from twin.runtime.simulation import Simulation, simulate

pytestmark = pytest.mark.parametrize("kind", NAMES)

HOUR = 3600.0


def tapped(simulation, kind):
    """Every input and command of the cell from now on, as (time, is a command, event)."""
    cell, log = simulation.controller.cells[kind], []
    observe, send = cell.control.observe, cell.send

    def observing(event, now):
        log.append((now, False, event))
        observe(event, now)

    def sending(command):
        log.append((cell.record.now, True, command))
        send(command)

    cell.control.observe, cell.send = observing, sending
    return log


def drain(simulation):
    simulation.controller.desk.stop_making_up_orders()
    return simulation.complete()


def test_every_message_fits_its_tags(kind):
    simulation = Simulation(run_of(kind))
    log = tapped(simulation, kind)
    simulation.run_until(HOUR / 2)
    messages = [event for _, _, event in log if isinstance(event, tuple)]
    assert len(messages) > 20
    for message in messages:
        for (_, tag_type, _), value in zip(field_types(type(message)), message, strict=True):
            assert tag_type.cast(value) == value


def test_replay_finds_no_difference(kind, tmp_path):
    summary = simulate(run_of(kind, seconds=HOUR / 2), tmp_path / "run.journal")
    result = replay(tmp_path / "run.journal")
    assert result["differences"] == []
    assert result["compared"] == summary["cells"][kind]["decisions"] > 0


def test_a_controller_rebuilt_from_its_snapshot_decides_the_same(kind):
    steady, rebuilt = (Simulation(run_of(kind)) for _ in range(2))
    steady.run_until(HOUR / 2)
    for minute in range(3, 31, 3):
        rebuilt.run_until(minute * 60.0)
        snapshot = adapter(Snapshot).validate_json(rebuilt.controller.snapshot())
        rebuilt.controller.cells[kind].control = Controller(rebuilt.run, snapshot).cells[kind].control
    assert rebuilt.controller.cells[kind].recent == steady.controller.cells[kind].recent
    assert rebuilt.finish()["cells"] == steady.finish()["cells"]


def test_proposing_changes_no_state(kind):
    simulation = Simulation(run_of(kind))
    cell, decide = simulation.controller.cells[kind], simulation.controller.decide
    checked = []

    def deciding(_):
        if len(checked) < 60 or cell.record.decisions % 50 == 0:
            before = simulation.controller.snapshot()
            first, again = (list(cell.control.propose(cell.record.now)) for _ in range(2))
            checked.append(first == again and simulation.controller.snapshot() == before)
        return decide(cell)

    simulation.controller.decide = deciding
    simulation.run_until(600.0)
    assert checked
    assert all(checked)


def test_commands_that_take_their_time_do_no_harm(kind):
    simulation = Simulation(run_of(kind))
    cell, env, random = simulation.controller.cells[kind], simulation.world.env, Random(1)
    deliver, on_the_wire = cell.send, deque()

    def send_slowly(command):
        on_the_wire.append(command)
        env.timeout(random.uniform(0, 1.5)).callbacks.append(lambda _: deliver(on_the_wire.popleft()))

    cell.send = send_slowly
    simulation.run_until(HOUR / 2)
    summary = drain(simulation)
    assert summary["violations"] == []
    assert summary["orders"]["completed"] == summary["orders"]["accepted"] > 0


def test_every_order_ends_after_a_storm_of_faults(kind):
    simulation = Simulation(run_of(kind, endless=True))
    machine, random = simulation.world.machines[kind], Random(2)
    faults = simulation.controller.cells[kind].kind.all_faults
    for step, name in enumerate(random.sample(sorted(faults) * 4, len(faults) * 4), 1):
        simulation.run_until(step * HOUR / (len(faults) * 4))
        machine.inject(name, min(faults[name].seconds, 120.0), Random(step))
    summary = drain(simulation)
    assert summary["violations"] == []
    assert summary["orders"]["open"] == 0
    sold_out = 4 * (OUT_OF_STOCK in faults)  # each of these holds an order, whatever the controller does
    assert summary["orders"]["completed"] >= 0.9 * (summary["orders"]["accepted"] - sold_out) > 0


def test_nothing_is_confirmed_while_the_cell_is_held(kind):
    simulation = Simulation(run_of(kind, endless=True))
    controller, cell = simulation.controller, simulation.controller.cells[kind]
    simulation.run_until(600.0)
    controller.operate(cell, Action.HOLD)
    simulation.run_until(601.0)
    before = controller.desk.state.ended["completed"]
    simulation.run_until(3 * HOUR)
    assert controller.desk.state.ended["completed"] == before
    controller.operate(cell, Action.RESUME)
    summary = drain(simulation)
    assert summary["violations"] == []
    assert summary["orders"]["completed"] == summary["orders"]["accepted"]


def test_a_gap_with_nothing_lost_loses_nothing(kind):
    simulation = Simulation(run_of(kind))
    controller, cell = simulation.controller, simulation.controller.cells[kind]
    for minute in (4, 9, 17):
        simulation.run_until(minute * 60.0)
        controller.feed(cell, Gap(), cell.record.now)
        controller.operate(cell, Action.ANNOUNCE)
    summary = drain(simulation)
    assert summary["violations"] == []
    assert summary["orders"]["completed"] == summary["orders"]["accepted"]


def test_a_watcher_that_joins_midway_finds_no_false_difference(kind):
    run = run_of(kind)
    simulation = Simulation(run)
    log = tapped(simulation, kind)
    simulation.run_until(3 * HOUR)
    joined_at = simulation.world.env.now / 10

    watcher, tally = Controller(run), Tally()
    cell = watcher.cells[kind]
    comparer = Comparer(cell, tally)
    watcher.decide, cell.online, cell.record.now = lambda _: False, True, joined_at
    watcher.feed(cell, Gap(watching=True), joined_at)
    assert not cell.control.synchronised
    for time, is_command, event in log:
        if time > joined_at and isinstance(event, tuple):
            comparer.time_passes(time)
            watcher.advance(cell, time)
            if is_command:
                comparer.follow(event, "")
            else:
                cell.observe(event)
            watcher.settle(cell)
    assert tally.first == []
    assert tally.compared.total() > 0


def test_orders_with_awkward_ids_trickle_through(kind):
    names = ["007", "Zoë <b>", "x" * 90, "x" * 91, "a/1"]
    orders = tuple(
        Order(name, tuple(Line(f"{name}-{n}", 1, 1 + n, 2 + n) for n in range(1 + place % 3)), place * 900.0)
        for place, name in enumerate(names)
    )
    simulation = Simulation(run_of(kind, orders=OrderFile(orders, 9, 0, ())))
    log = tapped(simulation, kind)
    summary = simulation.complete()
    assert summary["violations"] == []
    assert summary["orders"]["completed"] == len(names)
    texts = [
        value for _, _, event in log if isinstance(event, tuple) for value in event if isinstance(value, str)
    ]
    assert all(len(text.encode()) <= 32 for text in texts)


def test_drift_is_flagged_only_when_the_equipment_drags(kind):
    flagged = []
    for rate in (1.0, 0.7):
        simulation = Simulation(run_of(kind, endless=True))
        simulation.world.machines[kind].slow(rate, 10 * HOUR)
        simulation.run_until(1.5 * HOUR)
        flagged.append(
            any(code.startswith("drift") for code in simulation.controller.cells[kind].record.alarms_raised)
        )
    assert flagged == [False, True]


def test_its_scene_moves_and_stays_on_the_canvas(kind):
    simulation = Simulation(run_of(kind))
    cell, scenes = simulation.controller.cells[kind], []
    for now in (0.0, 300.0, 320.0):
        simulation.run_until(now)
        scenes.append(list(cell.kind.scene(cell.config, cell.control.state, now)))
    assert scenes[1] != scenes[2]
    for shape in (shape for scene in scenes for shape in scene):
        for x, y in shape.points if isinstance(shape, Track) else [(shape.x, shape.y)]:
            assert 0 <= x <= WIDTH
            assert 0 <= y <= HEIGHT
