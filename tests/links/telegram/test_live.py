"""The real controller and the real emulator in the ready layouts."""

import json
from random import Random

import pytest

from plc_emulators.telegram import PlcStation
from tests.links.rig import Driver, Plc, exchange, in_loop, link_config, until
from tests.live import SMALL, drive, emulating, link, running
from tests.plants import run_of
from twin.core.errors import LinkError
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.links.protocols import address_map
from twin.links.telegram.controller import ControllerStation
from twin.runtime.journal.export import export
from twin.runtime.live.link_record import JournalledLink
from twin.runtime.live.running import Driving
from twin.runtime.recovery import driving
from twin.runtime.shadow.replay import replay
from twin.runtime.simulation.virtual_plc import VirtualPlc

FEW = {"demand__waves": 1, "wave_totes": 24, "lanes": 3}


@pytest.mark.parametrize(("layout", "listener"), [("sap", "controller"), ("osip", "plc")])
@pytest.mark.parametrize("kind", ["sorter", "conveyor"])
@in_loop
async def test_each_ready_layout_runs_both_cells_with_no_alarm_and_no_late_answer(
    kind, layout, listener, tmp_path
):
    keys = FEW if kind == "sorter" else SMALL[kind]
    run = run_of(kind, overrides=link("telegram", layout=layout, listener=listener), **keys)
    async with emulating(run, speed=300) as emulator:
        summary = await drive(run, tmp_path / "live.journal")
        assert emulator.summary(drained=True)["violations"] == []
    assert summary["orders"]["completed"] == summary["orders"]["accepted"] > 0
    assert summary["cells"][kind]["late_decisions"] == 0
    assert replay(tmp_path / "live.journal")["differences"] == []

    export(tmp_path / "live.journal", tmp_path / "out.jsonl")
    entries = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert [each["data"] for each in entries if each["name"] == "alarm"] == []
    telegrams = [each["data"] for each in entries if each["name"] == "telegram"]
    reports = [each for each in telegrams if each["sender"] == "plc" and "message" in each]
    assert [each["message"] for each in reports] == [
        each["data"] for each in entries if each["role"] == "report"
    ]
    assert {len(each["raw"]) for each in reports} == {210 if layout == "sap" else 160}


@in_loop
async def test_a_site_that_takes_only_diverts_can_be_rehearsed():
    absent = [f'links.plc.telegrams."sorter.{name}".type=""' for name in ("picking.pick", "induction.wave")]
    run = run_of("sorter", overrides=[*link("telegram", layout="sap"), *absent], **FEW)
    async with emulating(run, speed=500) as emulator:
        summary = await drive(run)
        assert emulator.summary(drained=True)["violations"] == []
    assert (summary["orders"]["completed"], summary["set_aside"]) == (summary["orders"]["accepted"], 0)


@in_loop
async def test_an_emulator_with_bad_habits_still_gets_each_command_once():
    habits = {"lose_ack_every": 3, "buffer_full_every": 5, "strict_numbers": True}
    config = link_config("telegram", emulator=habits, numbering={"highest": 7})
    async with Plc(config) as plc, Driver(config) as driver:
        await exchange(plc, driver)


@in_loop
async def test_a_second_controller_is_dropped_while_the_first_is_heard():
    config = link_config("telegram")
    async with Plc(config) as plc, Driver(config) as first:
        await exchange(plc, first, [1])
        with pytest.raises(LinkError, match="the connection was lost"):
            await Driver(config).__aenter__()
        await exchange(plc, first, [2])


@in_loop
async def test_an_order_that_no_telegram_could_name_is_held_and_the_others_are_sorted():
    orders = tuple(Order(name, (Line("x"),) * 2) for name in ("A" * 22, "größe", "ends.", "fine"))
    run = run_of("sorter", overrides=link("telegram", layout="sap"), orders=OrderFile(orders, 8, 0, ()))
    async with emulating(run, speed=500):
        summary = await drive(run)
    assert (summary["orders"]["held"], summary["orders"]["completed"]) == (3, 1)


@in_loop
async def test_a_new_journal_on_a_running_line_knows_that_old_work_is_there():
    run = run_of("sorter", overrides=link("telegram"))
    async with emulating(run, speed=50):
        for old_work in (False, True):
            with driving(run, None, "run") as (controller, drivers):
                cell = controller.cells["sorter"]
                async with running(Driving(controller, drivers)) as wait_for:
                    await wait_for(lambda cell=cell: cell.control.state.reported_at > 5)
            assert ("old-work" in cell.record.alarms) == old_work


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["twin", "sap"])
def test_a_kill_between_any_two_steps_loses_no_report_and_repeats_no_command(layout, tmp_path):
    """In virtual time. A kill takes with it what the journal has not flushed, and the bytes under way."""
    run = run_of(
        "sorter", overrides=[*link("telegram", layout=layout), "journal.snapshot_entries=200"], **FEW
    )
    addresses = lambda: address_map(run.plant.links["plc"], [run.plant.layouts["sorter"]])  # noqa: E731
    plc, theirs, random = VirtualPlc(run, boot=1), PlcStation(addresses()), Random(20)
    theirs.on_block = lambda block, values: plc.see(block, values, 0)
    machine, reported, taken, kills = plc.world.machines["sorter"], [], [], 0
    machine.report = lambda report, send=machine.report: (reported.append(report), send(report))
    machine.command = lambda command, take=machine.command: (taken.append(command), take(command))

    def steps(controller, driver):
        record = JournalledLink("plc", [driver.cell], lambda: controller.flush() or True)
        ours = ControllerStation(addresses(), record)
        ours.on_block = driver.end.see
        theirs.connect()
        ours.connect()
        ours.begin()
        while not controller.finished:
            plc.scan(0)
            theirs.see(plc.writes().get("sorter", ()))
            yield ours.receive(report := theirs.output())
            yield driver.pump()
            yield controller.flush()
            ours.see(driver.end.writes())
            yield (command := ours.output())
            yield theirs.receive(command)
            if not (report or command or plc.stirred):
                plc.world.run_until(plc.world.env.now + 0.5)
                plc.beat("sorter")

    while True:
        with driving(run, tmp_path / "j", "run") as (controller, drivers):
            for _ in zip(range(random.randint(30, 250)), steps(controller, drivers["sorter"]), strict=False):
                pass
            if controller.finished:
                controller.flush()
                recorded = {
                    role: list(controller.journal.entries(role=role)) for role in ("report", "command")
                }
                break
        kills += 1
        assert kills < 500
    plc.world.finish(drained=True)
    assert (plc.world.violations(), kills > 20) == ([], True)
    for role, messages in (("report", reported), ("command", taken)):
        assert [tuple(json.loads(each.data).values()) for each in recorded[role]] == messages


@in_loop
async def test_a_full_disk_stops_acks_and_commands_until_there_is_room(tmp_path):
    run = run_of("sorter", overrides=link("telegram", watchdog_seconds=1), **FEW)
    async with emulating(run, speed=500) as emulator:
        end = emulator.plc.ends["sorter"]
        with driving(run, tmp_path / "live.journal", "run") as (controller, drivers):
            database, cell = controller.journal._db, controller.cells["sorter"]
            async with running(Driving(controller, drivers)) as wait_for:
                await wait_for(lambda: cell.online)
                database.execute("PRAGMA max_page_count = 1")  # SQLite then says that the disk is full
                await wait_for(lambda: "journal" in cell.record.alarms)
                await until(lambda: not end.owner)
                acknowledged = end.outbox.serial - end.outbox.unacknowledged
                assert acknowledged <= len(list(controller.journal.entries(role="report")))
                assert end.inbox.serial <= len(list(controller.journal.entries(role="command")))
                database.execute("PRAGMA max_page_count = 1000000")
                await wait_for()
        assert emulator.summary(drained=True)["violations"] == []
    assert controller.desk.state.ended["completed"] == controller.desk.state.accepted
