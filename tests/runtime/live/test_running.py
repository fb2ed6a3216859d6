"""The real controller against the real emulator, over real sockets."""

from dataclasses import replace

import pytest

from tests.links.rig import in_loop, until
from tests.live import PROTOCOLS, SMALL, drive, emulating, link, running
from tests.plants import run_of
from twin.cells import NAMES
from twin.core.errors import LinkError
from twin.core.signals import Action, PackML
from twin.runtime.journal.file import reading
from twin.runtime.live.running import Driving
from twin.runtime.plant import Run, build_plant
from twin.runtime.recovery import driving
from twin.runtime.shadow.replay import replay
from twin.runtime.simulation import simulate

PICKING = ("aisles", "brigade", "zones")  # a message for each line makes their runs long


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=pytest.mark.slow if kind in PICKING else ()) for kind in NAMES]
)
@in_loop
async def test_each_cell_completes_its_orders_on_each_protocol_and_replays_exactly(kind, protocol, tmp_path):
    run = run_of(kind, overrides=link(protocol), **SMALL[kind])
    async with emulating(run) as emulator:
        summary = await drive(run, tmp_path / "live.journal")
        assert emulator.summary(drained=True)["violations"] == []
    simulated = simulate(run)
    assert summary["orders"] == simulated["orders"]
    assert summary["orders"]["completed"] == summary["orders"]["accepted"] > 0
    replayed = replay(tmp_path / "live.journal")
    assert (replayed["differences"], replayed["compared"]) == ([], summary["cells"][kind]["decisions"])


@pytest.mark.parametrize("protocol", PROTOCOLS)
@in_loop
async def test_every_order_arrives_whole_in_one_lane(protocol):
    run = run_of("sorter", overrides=link(protocol), **SMALL["sorter"])
    lanes = {}
    async with emulating(run) as emulator:
        checks = emulator.plc.world.machines["sorter"].checks
        checks.entered_lane = lambda lane, barcode, order, judge=checks.entered_lane: (
            lanes.setdefault(order.label, []).append(lane),
            judge(lane, barcode, order),
        )
        summary = await drive(run)
    kind = run.plant.kind("sorter")
    sizes = {
        order.id: len(order.lines) for wave in kind.demand(run.setups["sorter"], False) for order in wave
    }
    assert {order: (len(used), len(set(used))) for order, used in lanes.items()} == {
        order: (size, 1) for order, size in sizes.items()
    }
    assert summary["cells"]["sorter"]["late_decisions"] == 0


@in_loop
async def test_a_live_plan_from_the_solver_is_replayed_too(tmp_path):
    run = run_of("aisles", overrides=link("modbus"), batching="rbp", demand__orders=60, pickers=2)
    async with emulating(run) as emulator:
        await drive(run, tmp_path / "live.journal")
        assert emulator.summary(drained=True)["violations"] == []
    with reading(tmp_path / "live.journal") as journal:
        assert any(entry.name == "planned" for entry in journal.entries())
    assert replay(tmp_path / "live.journal")["differences"] == []


@in_loop
async def test_a_command_is_in_the_journal_before_it_reaches_the_plc(tmp_path):
    run = run_of("sorter", overrides=link("modbus"), **SMALL["sorter"])
    recorded_first = []
    async with emulating(run) as emulator:
        machine = emulator.plc.world.machines["sorter"]

        def execute(command, carry_out=machine.execute):
            with reading(tmp_path / "live.journal") as journal:
                recorded_first.append(len(list(journal.entries(role="command"))) > len(recorded_first))
            carry_out(command)

        machine.execute = execute
        await drive(run, tmp_path / "live.journal")
    assert len(recorded_first) > 50
    assert all(recorded_first)


@in_loop
async def test_in_lockstep_the_clock_does_not_run_away_from_a_silent_controller():
    run = run_of("sorter", overrides=link("modbus"), demand__waves=0)
    async with emulating(run) as emulator:
        env, end = emulator.plc.world.env, emulator.plc.ends["sorter"]
        emulator._see(end.layout.controller, (7, 1))
        await until(lambda: end.outbox.unacknowledged)
        emulator._see(end.layout.reports[0].ack, (1,))
        await until(lambda: emulator.slipped_seconds > 0.2)
        assert 10 < env.now < 60


@in_loop
async def test_a_second_controller_refuses_and_says_why():
    run = run_of("sorter", overrides=link("modbus", watchdog_seconds=4))
    async with emulating(run, speed=1):
        with driving(run, None, "run") as (controller, drivers):
            async with running(Driving(controller, drivers)) as wait_for:
                await wait_for(lambda: controller.cells["sorter"].online)
                with pytest.raises(LinkError, match=rf"controller {drivers['sorter'].end.id} is driving it"):
                    await drive(run)
                assert controller.cells["sorter"].online


@in_loop
async def test_an_operator_holds_resumes_aborts_and_resets_a_cell():
    run = run_of("sorter", overrides=link("modbus"))
    async with emulating(run, speed=20) as emulator:
        with driving(run, None, "run") as (controller, drivers):
            cell = controller.cells["sorter"]
            async with running(Driving(controller, drivers)) as wait_for:
                await wait_for(lambda: cell.record.machine == PackML.EXECUTE)
                for actions, state in (
                    ([Action.HOLD], PackML.HELD),
                    ([Action.RESUME], PackML.EXECUTE),
                    ([Action.ABORT], PackML.ABORTED),
                    ([Action.RESUME, Action.RESET], PackML.IDLE),  # only a reset ends an abort
                    ([Action.RESUME], PackML.EXECUTE),
                ):
                    for action in actions:
                        controller.operate(cell, action)
                    await wait_for(lambda state=state: cell.record.machine == state)
                    assert ("stopped" in cell.record.alarms) == (state != PackML.EXECUTE)
        await until(lambda: emulator.plc.world.machines["sorter"].machine_state.state == PackML.SUSPENDED)


@in_loop
async def test_a_full_disk_holds_the_cell_and_nothing_is_decided_unrecorded(tmp_path):
    run = run_of("sorter", overrides=link("modbus", watchdog_seconds=2), demand__waves=1)
    async with emulating(run) as emulator:
        machine, end = emulator.plc.world.machines["sorter"], emulator.plc.ends["sorter"]
        with driving(run, tmp_path / "live.journal", "run") as (controller, drivers):
            database, cell = controller.journal._db, controller.cells["sorter"]
            database.execute("PRAGMA max_page_count = 1")  # SQLite then says that the disk is full
            async with running(Driving(controller, drivers)) as wait_for:
                await wait_for(lambda: "journal" in cell.record.alarms)
                await wait_for(lambda: machine.machine_state.state == PackML.SUSPENDED)
                assert "full" in cell.record.alarms["journal"][1]
                assert end.inbox.serial <= len(list(controller.journal.entries(role="command")))
                database.execute("PRAGMA max_page_count = 1000000")
                await wait_for()
        assert emulator.summary(drained=True)["violations"] == []
    assert controller.desk.state.ended["completed"] == controller.desk.state.accepted
    assert replay(tmp_path / "live.journal")["differences"] == []


@in_loop
async def test_one_dead_link_does_not_stall_the_other_cells():
    cell = {"kind": "sorter", "wave_totes": 24, "demand": {"waves": 2}}
    document = {"cells": {"near": {**cell, "link": "plc"}, "far": {**cell, "link": "other"}}}
    other = [each.replace("links.plc", "links.other") for each in link("modbus")]
    plant = build_plant(document, [*link("modbus"), *other])
    only = lambda name: Run(plant.model_copy(update={"cells": {name: plant.cells[name]}}))  # noqa: E731
    async with emulating(only("near")) as near, emulating(only("far"), speed=1) as far:
        with driving(Run(plant), None, "run") as (controller, drivers):
            async with running(Driving(controller, drivers)) as wait_for:
                await wait_for(lambda: controller.cells["far"].online)
                await far.stop()
                await wait_for(lambda: "link" in controller.cells["far"].record.alarms)
                await wait_for(
                    lambda: not any(order.startswith("near") for order in controller.desk.state.tickets)
                )
        assert near.summary(drained=True)["violations"] == []
    assert controller.cells["near"].kpis()["totes_sorted"] >= 48


@in_loop
async def test_a_plc_that_lost_its_memory_is_alarmed_and_its_totes_are_picked_again():
    run = run_of("sorter", overrides=link("modbus"), demand__waves=1, wave_totes=24)
    with driving(run, None, "run") as (controller, drivers):
        cell, live = controller.cells["sorter"], Driving(controller, drivers)
        async with emulating(replace(run), speed=50) as first, running(live) as wait_for:
            await wait_for(lambda: cell.control.state.queued_at is not None)
            await first.stop()
            async with emulating(run):
                await wait_for(lambda: cell.kpis()["repicked"] >= 24)
    assert "plc-restart" in cell.record.alarms_raised


@in_loop
async def test_an_answer_that_misses_its_deadline_is_counted():
    run = run_of("sorter", overrides=link("modbus"), demand__waves=1, wave_totes=24)
    async with emulating(run, speed=1000) as emulator:
        with driving(run, None, "run") as (controller, drivers):
            live, machine = Driving(controller, drivers), emulator.plc.world.machines["sorter"]
            write, delayed = live.connections["plc"]._write, []

            async def write_one_late(writes):
                if not delayed and any(block.name.endswith(".divert.1") for block, _ in writes):
                    delayed.append(True)
                    emulator.lockstep = False
                    await until(lambda: machine._late)
                    emulator.lockstep, emulator.speed = True, 5000
                await write(writes)

            live.connections["plc"]._write = write_one_late
            await live.run()
        assert emulator.summary(drained=True)["violations"] == []
    figures = controller.cells["sorter"].kpis()
    assert figures["recirculated"] >= figures["late_decisions"] == len(machine._late) > 0
