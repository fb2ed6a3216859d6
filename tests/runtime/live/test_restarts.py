"""A controller that dies carries on from its journal."""

from contextlib import closing

import pytest

from tests.links.rig import in_loop
from tests.live import link
from tests.plants import run_of
from tests.runtime.live.kills import run_with_kills
from twin.core import handshake
from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.runtime.journal.file import Journal
from twin.runtime.recovery import driving
from twin.runtime.shadow.replay import replay
from twin.runtime.simulation.virtual_plc import VirtualPlc


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "protocol"),
    [
        ("sorter", "opcua"),
        ("sorter", "mqtt"),
        ("miniload", "modbus"),
        ("sorter", "s7"),
        ("sorter", "telegram"),
    ],
)
@in_loop
async def test_sigkill_loses_no_order_and_repeats_no_command(kind, protocol, tmp_path):
    outcome = await run_with_kills(kind, protocol, 2, tmp_path / "run.journal")
    orders = outcome.summary["orders"]
    assert (outcome.kills, outcome.violations) == (2, [])
    assert orders["completed"] == orders["accepted"] > 0
    assert outcome.summary["cells"][kind].get("repicked", 0) == 0
    assert replay(tmp_path / "run.journal")["differences"] == []


def exchange(plc, controller, driver, until, deliver=True):
    """Runs the PLC and one driver in virtual time. Without ``deliver``, the last commands never leave."""
    env = plc.world.env
    plc.ends["sorter"].republish()
    while env.now < until and not controller.finished:
        plc.beat("sorter")
        driver.end.beat()
        for _ in range(3):
            plc.scan(0)
            for write in plc.writes().get("sorter", ()):
                driver.end.see(*write)
            driver.pump()
            controller.flush()
            for write in driver.end.writes():
                if deliver or env.now < until - 4:
                    plc.see(*write, 0)
        plc.world.run_until(env.now + 1)


def small_run(**keys):
    return run_of(
        "sorter", overrides=["journal.snapshot_entries=100"], demand__waves=2, wave_totes=40, **keys
    )


def test_commands_that_were_journalled_but_never_sent_go_out_after_the_restart(tmp_path):
    run = small_run()
    plc = VirtualPlc(run, boot=1)
    with driving(run, tmp_path / "j", "run") as (controller, drivers):
        exchange(plc, controller, drivers["sorter"], 200, deliver=False)
        assert drivers["sorter"].end.outbox.unacknowledged
    with driving(run, tmp_path / "j", "run") as (controller, drivers):
        exchange(plc, controller, drivers["sorter"], 5000)
    plc.world.finish(drained=True)
    assert (controller.finished, plc.world.violations()) == (True, [])
    assert controller.cells["sorter"].kpis()["late_decisions"] == 0
    assert controller.cells["sorter"].record.alarms_raised == {}


def test_a_restart_may_follow_more_commands_than_a_backlog_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(handshake, "BACKLOG_LIMIT", 20)
    run = run_of("sorter", demand__waves=1, wave_totes=60)
    plc = VirtualPlc(run, boot=1)
    for until in (300, 5000):
        with driving(run, tmp_path / "j", "run") as (controller, drivers):
            exchange(plc, controller, drivers["sorter"], until)
    plc.world.finish(drained=True)
    assert (controller.finished, plc.world.violations()) == (True, [])


def test_a_journal_that_lost_its_tail_in_a_power_cut_is_noticed(tmp_path):
    run = small_run()
    plc = VirtualPlc(run, boot=1)
    with driving(run, tmp_path / "j", "run") as (controller, drivers):
        exchange(plc, controller, drivers["sorter"], 200)
        controller.flush = lambda: None
        exchange(plc, controller, drivers["sorter"], 240)
    with driving(run, tmp_path / "j", "run") as (controller, drivers):
        exchange(plc, controller, drivers["sorter"], 260)
    assert "gap" in controller.cells["sorter"].record.alarms
    assert controller.cells["sorter"].record.missed_reports > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seed": 3}, "was started with --seed 0"),
        ({"orders": OrderFile((Order("a", (Line("x"),)),), 1, 0, ())}, "was started with other orders"),
    ],
)
def test_a_restart_with_another_seed_or_other_orders_is_refused(tmp_path, keys, message):
    with driving(run_of("sorter"), tmp_path / "j", "run"):
        pass
    with pytest.raises(InputError, match=message), driving(run_of("sorter", **keys), tmp_path / "j", "run"):
        pass


def test_a_restart_may_move_a_link_and_needs_no_order_file(tmp_path):
    orders = OrderFile((Order("a", (Line("x"),) * 2),), 2, 0, ())
    with driving(run_of("sorter", orders=orders), tmp_path / "j", "run"):
        pass
    with driving(run_of("sorter", overrides=link("mqtt")), tmp_path / "j", "run") as (controller, _):
        assert list(controller.desk.state.tickets) == ["a"]
        assert not controller.desk.state.makes_up_orders


def test_two_controllers_cannot_share_a_journal(tmp_path):
    plant = run_of("sorter").plant
    with (
        closing(Journal(tmp_path / "j", plant)),
        pytest.raises(InputError, match="in use by another controller"),
    ):
        Journal(tmp_path / "j", plant)
