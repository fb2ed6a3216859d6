"""What the zones and brigade cells share, tried on both."""

from random import Random

import pytest

from tests.plants import run_of
from twin.cells.picking.signals import Assign, Call, Finished, Picked, Release, Stop
from twin.core.control import Gap
from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.core.signals import Action
from twin.files.orders import OrderFile, read_orders
from twin.runtime.controller import Controller
from twin.runtime.shadow.decisions import Comparer, Tally
from twin.runtime.simulation import Simulation, simulate

pytestmark = pytest.mark.parametrize("kind", ["zones", "brigade"])

SMALL = {
    "zones": {"demand__lines_per_order": 4, "demand__skus": 30},
    "brigade": {"demand__lines_per_order": 4, "faces": 20},
}
STOCK_HEADER = {"zones": "sku,zone,position_m", "brigade": "sku,ignored,face"}


def order(name, *skus, quantity=5, **more):
    return Order(name, tuple(Line(sku, quantity) for sku in skus), **more)


def simulation_of(kind, *orders, **keys):
    return Simulation(
        run_of(kind, orders=OrderFile(orders, 0, 0, ()) if orders else None, **SMALL[kind], **keys)
    )


def intercept(simulation, kind, command=lambda message: message, report=lambda message: message):
    """Passes messages through functions that may change them, or lose them by returning None."""
    cell, machine = simulation.controller.cells[kind], simulation.world.machines[kind]
    send, tell, log = cell.send, machine.report, []

    def passing(change, deliver):
        def relay(message):
            if (message := change(message)) is not None:
                log.append((simulation.world.env.now, message))
                deliver(message)

        return relay

    cell.send, machine.report = passing(command, send), passing(report, tell)
    return log


def sent(log, message_type):
    return [message for _, message in log if isinstance(message, message_type)]


def recover(simulation, kind):
    cell = simulation.controller.cells[kind]
    simulation.controller.feed(cell, Gap(), cell.record.now)
    simulation.controller.operate(cell, Action.ANNOUNCE)


def test_a_real_day_of_orders_is_picked_in_full(kind, sample):
    summary = simulate(run_of(kind, orders=read_orders(sample("retail-day.csv"))))
    assert summary["violations"] == []
    assert (summary["orders"]["completed"], summary["cells"][kind]["lines_picked"]) == (136, 3081)


def test_only_what_was_short_is_picked_again(kind):
    simulation = simulation_of(kind, order("a", "x", "y", quantity=100))
    log = intercept(simulation, kind)
    simulation.world.machines[kind].inject("short-pick", 0, Random(1))
    summary = simulation.complete()
    (short,) = [pick for pick in sent(log, Picked) if pick.missing]
    assert [(stop.line, stop.quantity) for stop in sent(log, Stop)[2:]] == [(short.line, short.missing)]
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 1)


def test_an_order_whose_sku_stays_out_of_stock_is_held_and_says_so(kind):
    simulation = simulation_of(kind, order("a", "x"), repicks=1)
    simulation.world.machines[kind].inject("empty-slot", 86_400, Random(1))
    summary = simulation.complete()
    assert summary["held"] == [{"order": "a", "reason": f"{kind}: short after 2 tries: 5 of x"}]
    assert summary["violations"] == []


def test_an_absent_picker_is_an_alarm_until_back(kind):
    simulation = simulation_of(kind, demand__orders=30)
    alarms = simulation.controller.cells[kind].record.alarms
    simulation.run_until(50)
    simulation.world.machines[kind].inject("picker-absent", 100, Random(1))
    simulation.run_until(149)
    assert [text for _, text in alarms.values()] == [
        "picker 2 is away" if kind == "brigade" else "picker 1 is away"
    ]
    simulation.run_until(151)
    assert not alarms
    assert simulation.complete()["orders"]["completed"] == 30


def test_urgent_orders_go_first_and_a_waiting_one_can_be_cancelled(kind):
    orders = [order(f"o{number}", "x") for number in range(30)]
    simulation = simulation_of(kind, *orders, order("urgent", "y", priority=1), batching="fcfs")
    log = intercept(simulation, kind)
    simulation.run_until(1)
    for name in ("urgent", "o29"):
        simulation.controller.cancel(name)
    summary = simulation.complete()
    assert [assign.order for assign in sent(log, Assign)] == ["urgent", *(each.id for each in orders[:-1])]
    assert (summary["orders"]["completed"], summary["orders"]["cancelled"]) == (30, 1)


def test_a_stock_table_places_the_picks_and_an_unlisted_sku_holds_its_order(kind, tmp_path):
    (table := tmp_path / "stock.csv").write_text(f"{STOCK_HEADER[kind]}\nx,2,7\n")
    simulation = simulation_of(kind, order("a", "x"), order("b", "x", "y"), stock=table.as_posix())
    log = intercept(simulation, kind)
    summary = simulation.complete()
    assert [(stop.zone, stop.position) for stop in sent(log, Stop)] == [
        (2, 700) if kind == "zones" else (1, 7)
    ]
    assert summary["held"] == [{"order": "b", "reason": f"{kind}: the stock table has no SKU 'y'"}]


def test_a_location_outside_the_layout_is_named(kind, tmp_path):
    (table := tmp_path / "stock.csv").write_text(f"{STOCK_HEADER[kind]}\nx,1,7\ny,21,21\n")
    with pytest.raises(InputError, match=r"stock.csv: line 3, column .*'y' is .* 21, and the .* 1 to"):
        simulation_of(kind, stock=table.as_posix())


@pytest.mark.parametrize("seed", range(6))
def test_bursts_of_lost_messages_are_made_good_and_nothing_is_picked_twice(kind, seed):
    simulation, random, losing = simulation_of(kind, demand__orders=60, seed=seed), Random(seed), [0.0]

    def lossy(message):
        return None if random.random() < losing[0] else message

    intercept(simulation, kind, lossy, lossy)
    for step in range(1, 40):
        losing[0] = random.choice((0.1, 0.5, 1.0))
        simulation.world.machines[kind].inject("short-pick", 0, random)
        simulation.run_until(step * 120.0 - 60)
        losing[0] = 0.0
        recover(simulation, kind)
        simulation.run_until(step * 120.0)
    summary = simulation.complete()
    assert summary["violations"] == []
    assert summary["orders"]["open"] == 0
    assert all("short after 3 tries" in held["reason"] for held in summary["held"])
    assert summary["cells"][kind]["repicked"] > 0


def test_terminals_that_start_afresh_have_their_orders_held_not_sent_again(kind):
    simulation = simulation_of(kind, demand__orders=60)
    simulation.run_until(700)
    cell = simulation.controller.cells[kind]
    open_orders = {job.id for batch in cell.control.state.batches.values() for job in batch.jobs.values()}
    cell.send = (commands := []).append
    simulation.controller.feed(cell, Call(1), 700)
    assert set(simulation.controller.desk.state.held) == open_orders != set()
    assert {each.order for each in commands if isinstance(each, Assign)}.isdisjoint(open_orders)
    assert commands[-1].batch == 1
    assert "terminals" in cell.record.alarms


@pytest.mark.parametrize(
    ("check", "message_type", "changes"),
    [
        ("wrong-location", Stop, {"position": 1, "sku": "elsewhere"}),
        ("wrong-pick", Stop, {"quantity": 4}),
        ("bad-command", Stop, {"zone": 9}),
        ("bad-command", Release, {"batch": 99}),
        ("done-twice", Assign, {"order": "o0"}),
        ("incomplete-order", Finished, {"shorts": 0}),
    ],
)
def test_the_checkers_catch_a_wrong_message(kind, check, message_type, changes):
    def spoil(message):
        if isinstance(message, Picked) and message.missing and message_type is Finished:
            return None
        return message._replace(**changes) if isinstance(message, message_type) else message

    simulation = simulation_of(kind, *(order(f"o{number}", "x") for number in range(4)), seconds=3000)
    intercept(simulation, kind, spoil, spoil)
    simulation.world.machines[kind].inject("short-pick", 0, Random(1))
    assert check in {violation["check"] for violation in simulation.complete()["violations"]}


def test_the_checker_catches_an_overfull_batch(kind):
    simulation = simulation_of(kind, batching="fcfs")
    simulation.controller.cells[kind].control.most_orders += 1
    simulation.run_until(1)
    assert {violation["check"] for violation in simulation.finish()["violations"]} == {"capacity"}


class Youngest:
    def batches(self, waiting, cell):
        return [[waiting[-1]]], "last in, first out"


class Lazy:
    def batches(self, waiting, cell):
        return ([order] for order in reversed(waiting)), "one by one, from the youngest"


class Greedy:
    def batches(self, waiting, cell):
        return [[waiting[0], waiting[0]]], "twice"


@pytest.mark.parametrize(
    ("policy", "first", "alarms"), [("Youngest", "o3", []), ("Lazy", "o3", []), ("Greedy", "o0", ["policy"])]
)
def test_a_users_policy_decides_unless_it_cheats(kind, policy, first, alarms):
    simulation = simulation_of(
        kind, *(order(f"o{n}", "x") for n in range(4)), batching=f"{__name__}:{policy}"
    )
    log = intercept(simulation, kind)
    assert simulation.complete()["orders"]["completed"] == 4
    assert sent(log, Assign)[0].order == first
    assert list(simulation.controller.cells[kind].record.alarms) == alarms


def watch(run, kind, log, blind, inferring):
    """Compares a watcher with the logged incumbent. It sees nothing while ``blind(time)``."""
    watcher, tally = Controller(run), Tally()
    cell = watcher.cells[kind]
    comparer, commands = Comparer(cell, tally), {channel.message for channel in cell.kind.signals.commands}
    watcher.decide, cell.online, was_blind = lambda _: False, True, True
    for time, message in log:
        if not blind(time) and was_blind:
            watcher.feed(cell, Gap(watching=True), time)
        if not (was_blind := blind(time)):
            is_command = type(message) in commands
            watcher.advance(cell, time)
            if command := cell.control.implied_by(message) if inferring else is_command and message:
                comparer.follow(command, "")
            if not is_command:
                cell.observe(message)
            watcher.settle(cell)
    return tally


@pytest.mark.parametrize("inferring", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_watcher_with_blind_spells_finds_no_false_difference_among_short_picks(kind, seed, inferring):
    simulation, random = simulation_of(kind, demand__orders=150, seed=seed), Random(seed)
    log = intercept(simulation, kind)
    for step in range(1, 60):
        simulation.run_until(step * 200.0)
        simulation.world.machines[kind].inject("short-pick", 0, random)
    end = simulation.complete()["plant_seconds"]
    first, second = random.uniform(0.05, 0.2) * end, random.uniform(0.4, 0.5) * end
    tally = watch(
        simulation.run, kind, log, lambda time: time < first or second < time < second + 99, inferring
    )
    assert tally.first == []
    assert tally.compared[kind, "terminals.assign"] > 50


def test_calibration_recovers_a_slower_pace(kind):
    simulation, timings = Simulation(run_of(kind, seconds=3 * 3600)), []
    cell = simulation.controller.cells[kind]
    cell.on_timing = timings.append
    simulation.world.machines[kind].slow(0.8, 86_400)
    simulation.complete()
    expected = {
        "zones": {"stop_seconds": 21.75, "grab_seconds": 2.8725, "speed_m_per_s": 0.2032},
        "brigade": {"pick_seconds": 12.5},
    }
    assert cell.kind.calibrate(cell.config, timings) == pytest.approx(expected[kind], rel=0.02)


def test_the_drift_of_all_pickers_is_counted_as_one_kind_of_alarm(kind):
    simulation = Simulation(run_of(kind, seconds=3 * 3600))
    simulation.world.machines[kind].slow(0.6, 86_400)
    assert [alarm["code"] for alarm in simulation.complete()["alarms"]] == ["drift-picker"]
