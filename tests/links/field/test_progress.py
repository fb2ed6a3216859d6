"""PLCs that restart, forget, stall or are not the ones that we meant."""

import asyncio
import itertools
import time

import pytest

from tests.command_line import twin
from tests.links.field.rig import CELL, armed, entries, run_on
from tests.links.peers.plc import DIVERT, SCAN, PlainPlc, Plc, Var, until
from tests.links.peers.servers import Modbus, Mqtt
from tests.links.rig import in_loop
from twin.core.errors import LinkError
from twin.dashboard.live_board import LiveBoard
from twin.runtime.shadow.replay import replay

DAY_MS = 86_400_000


def clock_from(start_ms, wrap=2**32):
    began = time.monotonic()
    return lambda: (start_ms + round(1000 * (time.monotonic() - began))) % wrap


async def time_goes_on(run):
    before = run.cell.record.now
    await until(lambda: run.cell.record.now > before + 0.15)


@pytest.mark.parametrize(
    ("before", "after"),
    [(30 * DAY_MS, 0), (3 * DAY_MS, 0), (DAY_MS, DAY_MS + 3_600_000), (20_000, 0)],
    ids=["30 days up", "3 days up", "set an hour on", "20 seconds up"],
)
@in_loop
async def test_a_clock_that_steps_holds_no_order_and_replays(before, after, tmp_path):
    journal, began = tmp_path / "run.journal", time.monotonic()
    plc = Plc(Modbus())
    plc.clock_ms = clock_from(before)
    async with plc.server, plc, armed(run_on(plc.server), journal) as run:
        await plc.scan(1, "T0")
        await until(lambda: run.live.connections["plc"].sides[0].end.clock.pace)
        plc.clock_ms = clock_from(after)
        await plc.scan(2, "T1")
        assert "sorter.plc.time jumped" in await until(lambda: run.alarm("clock"))
        await time_goes_on(run)
        assert run.cell.record.now < time.monotonic() - began + 1
    assert (run.summary["orders"]["held"], run.summary["cells"]["sorter"]["repicked"]) == (0, 0)
    assert len(entries(journal, "met")) > 1
    assert replay(journal)["differing"] == 0


@pytest.mark.parametrize(("wrap", "alarm"), [(2**31, "wrapped at 2^31"), (2**32, "")])
@in_loop
async def test_a_clock_may_wrap(server, wrap, alarm):
    plc, began = Plc(server), time.monotonic()
    plc.clock_ms = clock_from(wrap - 30_000)
    async with server, plc, armed(run_on(server)) as run:
        plc.clock_ms = clock_from(wrap - 100, wrap)
        await until(lambda: 100 < plc.clock_ms() < 30_000)
        await plc.scan(1, "T0")
        await time_goes_on(run)
        assert run.cell.record.now < time.monotonic() - began + 31
        assert alarm in run.alarm("clock") and bool(alarm) == bool(run.alarm("clock"))


@in_loop
async def test_a_clock_that_stops_or_restarts_while_we_are_away(tmp_path):
    journal, began, plc = tmp_path / "run.journal", time.monotonic(), Plc(Mqtt())
    plc.clock_ms = clock_from(30 * DAY_MS)
    async with plc.server, plc:
        async with armed(run_on(plc.server), journal) as run:
            await plc.scan(1, "T0")
        plc.clock_ms = lambda: 5000
        async with armed(run_on(plc.server), journal) as run:
            await until(lambda: run.alarm("clock") and run.alarm("clock-stopped"))
            await time_goes_on(run)
            plc.clock_ms = clock_from(5000)
            await until(lambda: not run.alarm("clock-stopped"))
            assert run.cell.record.now < time.monotonic() - began + 1
    assert replay(journal)["differing"] == 0


@pytest.mark.parametrize("other_works", [True, False])
@in_loop
async def test_a_journal_returns_after_another_controller(server, other_works, tmp_path):
    journal = tmp_path / "run.journal"
    async with server, Plc(server) as plc:
        async with armed(run_on(server), journal):
            await plc.scan(1, "T0")
        await until(lambda: not plc.owner)
        if other_works:
            async with armed(run_on(server)):
                await plc.scan(2, "T1")
            await until(lambda: not plc.owner)
        else:
            plc.hear(4711)
            plc.hear(0)
        async with armed(run_on(server), journal) as run:
            assert (await plc.scan(3, "T2"))["tote"] == 3
            await until(lambda: run.summary["ok"])
    assert [divert["tote"] for divert in plc.taken_on("diverter.divert")] == [1, 2, 3][:: 2 - other_works]


@pytest.mark.parametrize("first", [0, 40_000])
@in_loop
async def test_a_plc_that_loses_its_memory_and_keeps_its_boot_is_met_anew(server, first):
    async with server, Plc(server, first=first) as plc, armed(run_on(server)) as run:
        for tote in (1, 2):
            await plc.scan(tote, f"T{tote}")
        plc.lose_memory(boot=plc.boot)
        assert (await plc.scan(3, "T3"))["tote"] == 3
        assert "went from" in run.alarm("plc-restart")
        assert run.summary["ok"]


@pytest.mark.parametrize("heads", ["later", "never"])
@in_loop
async def test_the_heads_of_a_former_life_are_not_believed_on_mqtt(heads):
    async with Mqtt() as server, Plc(server) as plc, armed(run_on(server)) as run:
        await plc.scan(1, "T0")
        plc.lose_memory(boot=2, heads=False)
        await until(lambda: plc.heartbeat > 3)
        if heads == "later":
            plc.publish_heads()
        await until(lambda: plc.owner)
        assert (await plc.scan(2, "T1"))["tote"] == 2
        assert (
            run.alarm("plc-restart")
            == "the PLC lost its memory; it may not have carried out the last commands"
        )


@in_loop
async def test_a_broker_may_give_wildcards_no_retained_messages():
    async with Mqtt() as server, Plc(server) as plc:
        server.wildcards_get_retained = False
        plc.send("scanner2.scan", tote=1, barcode="T0", status=0)
        async with armed(run_on(server, client_id="line-1")):
            assert (await until(lambda: plc.taken_on("diverter.divert")))[0]["tote"] == 1
        probe = await asyncio.to_thread(
            twin,
            "probe",
            "sorter",
            "--set",
            f"links.plc.url={server.url}",
            "--set",
            "links.plc.client_id=line-1",
        )
    assert (probe.code, set(server.client_ids)) == (0, {"line-1", "line-1-probe"})


@in_loop
async def test_a_subscription_that_is_dropped_in_silence_is_made_again(opcua):
    async with opcua, PlainPlc(opcua) as plc:
        link = plc.link() | {"timeout_seconds": 1}
        del link["tags"]["sorter.plc.heartbeat"]
        async with armed(run_on(opcua, **link)) as run:
            await plc.scan(1, "T0")
            await opcua.ask(drop=True)
            assert (await plc.scan(2, "T1"))["tote"] == 2
            assert {"cell": "sorter", "code": "link", "raised": 1} in run.summary["alarms"]


@in_loop
async def test_a_command_that_is_not_taken_fails_the_run_until_it_is(server):
    async with server, Plc(server) as plc, armed(run_on(server)) as run:
        plc.deaf.add("diverter.divert")
        await plc.report("scanner2.scan", tote=1, barcode="T0", status=0)
        assert "sorter.diverter.divert.ack stays at 0" in await until(lambda: run.cell.stuck)
        assert not run.summary["ok"]
        plc.deaf.clear()
        await until(lambda: run.summary["ok"])


@in_loop
async def test_a_plain_command_that_is_not_taken_fails_the_run():
    async with Modbus() as server, PlainPlc(server) as plc, armed(run_on(server, **plc.link())) as run:
        plc.diverts = None
        await plc.report(SCAN, tote=1, barcode="T0")
        assert f"{DIVERT}.ack" in await until(lambda: run.cell.stuck)
        plc.diverts = []
        await until(lambda: run.summary["ok"])


@pytest.mark.parametrize("fault", ["an empty slot", "a hole in the serials", "a serial of nothing"])
@in_loop
async def test_a_report_that_never_comes_is_named_and_then_passed_over(fault):
    async with Modbus() as server, Plc(server) as plc, armed(run_on(server, watchdog_seconds=0.4)) as run:
        await plc.scan(1, "T0")
        if fault == "an empty slot":
            plc.send("scanner1.scan", slot=False)
        else:
            plc.serial += 1
        if fault != "a serial of nothing":
            plc.send("cell.state", state=9, why=3)
        assert ("scanner1.scan.1.seq" if "slot" in fault else "plc.serial") in await until(
            lambda: run.cell.stuck
        )
        await until(lambda: run.alarm("gap") and not run.cell.stuck)
        assert bool(run.alarm("stopped")) == (fault != "a serial of nothing")
        await plc.report("cell.state", state=6, why=0)
        await plc.scan(2, "T1")


@pytest.mark.parametrize(
    ("kind", "counts", "alarmed"),
    [
        ("UDINT", [2**31 - 1, 2**31, 2**31 + 1], False),
        ("DINT", [2**31 - 1, -(2**31), 1 - 2**31], False),
        ("UINT", [500, 1, 2], True),
        ("UINT", [20_000, 1, 2], True),
        ("UINT", [9999, 0, 1], True),
    ],
)
@in_loop
async def test_a_counter_may_be_wide_wrap_anywhere_or_be_reset(server, kind, counts, alarmed):
    plc = PlainPlc(server, {".scan.trigger": kind, ".scan.ack": kind, ".heartbeat": "REAL"})
    plc.counts[SCAN], plc.beat = counts[0] - 1, lambda count: count / 64
    async with server, plc, armed(run_on(server, **plc.link())) as run:
        for tote, count in enumerate(counts, 1):
            assert (await plc.scan(tote, f"T{tote}", count))["tote"] == tote
        assert (f"{SCAN}.trigger went from" in run.alarm("counter")) == alarmed
        assert not run.alarm("gap")


@in_loop
async def test_a_busy_device_is_asked_again_and_may_lack_function_16():
    async with Modbus() as server, Plc(server) as plc:
        turns = itertools.count()
        server.refuse = lambda unit, function: 1 if function == 16 else 6 * (next(turns) % 7 == 0)
        async with armed(run_on(server, watchdog_seconds=30)) as run:  # each register is a request now
            for tote in (1, 2):
                assert (await plc.scan(70_000 + tote, f"T{tote}"))["tote"] == 70_000 + tote
    assert (server.connections, run.summary["alarms"]) == (1, [])
    assert [function for _, function, _ in server.writes].count(16) == 1


@pytest.mark.parametrize("code", [10, 11])
@in_loop
async def test_a_dead_unit_behind_a_gateway_stops_only_its_own_cell(code):
    async with Modbus() as server, PlainPlc(server) as plc:
        server.unit = 2
        fields = [
            Var(f"other.scanner2.scan.{name}", "UINT", True, "") for name in ("trigger", "barcode", "status")
        ]
        await server.serve(fields)
        link = plc.link()
        link["tags"] |= {each.name: server.binding(each) for each in fields}
        link["plain"]["other.scanner2.scan"] = {"trigger": "counter"}
        async with armed(run_on(server, cells={"sorter": CELL, "other": CELL}, **link)) as run:
            server.refuse = lambda unit, function: code * (unit == 2)
            await until(lambda: not run.controller.cells["other"].online)
            await plc.scan(1, "any")
            ((cell, reason),) = (each.values() for each in run.summary["stuck"])
            assert (cell, f"exception {code}" in reason) == ("other", True)
            server.refuse = lambda unit, function: 0
            await until(lambda: run.summary["ok"] and run.controller.cells["other"].online)
    assert server.connections == 1


@pytest.mark.parametrize(
    ("fault", "words"), [("two cells", "map"), ("no handshake", "stood still"), ("swapped", "word_order")]
)
@in_loop
async def test_another_map_or_word_order_is_refused_before_the_first_write(fault, words, monkeypatch):
    for module in ("runtime.live.running", "links.identity"):
        monkeypatch.setattr(f"twin.{module}._START_SECONDS", 0)
    async with Modbus() as server:
        server.swapped, plc = fault == "swapped", Plc(server)
        if fault == "two cells":  # the second one's status lies where we expect our heads
            plc.vars[7:7] = [each._replace(name=f"second.{each.name}") for each in plc.vars[:7]]
        elif fault == "no handshake":
            plc = PlainPlc(server)
        async with plc:
            if fault == "two cells":
                server.set({"second.sorter.plc.boot": 1_234_567_890, "second.sorter.plc.time": 5000})
            with pytest.raises(LinkError, match=f"{words}.* Nothing was written"):
                await armed(run_on(server)).__aenter__()
            sets = ("--set", f"links.plc.url={server.url}", "--set", "links.plc.watchdog_seconds=1")
            probe = await asyncio.to_thread(twin, "probe", "sorter", *sets)
    assert (probe.code, server.writes) == (1, [])


@in_loop
async def test_a_plc_that_has_run_for_long_need_not_keep_done_or_number_its_totes():
    class Terse(Plc):
        def put(self, block, **values):
            super().put(block, **values | ({"done": 0} if "done" in values else {}))

    async with Mqtt() as server, Terse(server) as plc:
        for _ in range(20):
            plc.send("upstream.scan", barcode="")
        async with armed(run_on(server)) as run:
            assert [(await plc.scan(0, f"T{n}"))["tote"] for n in range(3)] == [0, 0, 0]
            await run.completes(3)
            assert not run.alarm("plc-restart")


@pytest.mark.parametrize("plant", ["sorter", "miniload"])
def test_the_soak_can_send_another_controller(plant, tmp_path):
    fault = "faults=[{kind='other-controller',per_hour=20}]"
    soaked = twin("soak", plant, "--duration", "20m", "--keep", tmp_path, "--json", "--set", fault).json
    assert soaked["ok"] and soaked["results"][0]["faults"]["other-controller"]


@in_loop
async def test_a_device_that_takes_no_write_stays_stuck_and_gets_no_stale_answer_without_a_number():
    async with (
        Modbus() as server,
        PlainPlc(server, {".tote": None}) as plc,
        armed(run_on(server, **plc.link())) as run,
    ):
        await plc.scan(0, "T0")
        server.refuse = lambda unit, function: 6 * (function != 3)
        scanning = asyncio.create_task(plc.report(SCAN, barcode="T1"))
        await until(lambda: run.cell.stuck and run.summary["set_aside"])
        reads = len(server.requests)
        await until(lambda: len(server.requests) > reads + 200 or not run.cell.stuck)
        assert "exception 6" in run.cell.stuck
        server.refuse = lambda unit, function: 0
        await scanning
        await plc.ask(0, "T2")
        assert (len(plc.diverts), run.summary["ok"]) == (2, True)


@in_loop
async def test_a_plain_clock_shows_swapped_words_before_the_first_write(monkeypatch):
    monkeypatch.setattr("twin.runtime.live.running._START_SECONDS", 0)
    async with Modbus() as server:
        server.swapped, plc = True, PlainPlc(server)
        plc.vars.append(Var("sorter.plc.time", "UDINT", True, ""))
        plc.beat = lambda count: server.set({"sorter.plc.time": 50 * count}) or count
        async with plc:
            with pytest.raises(LinkError, match="change word_order"):
                await armed(run_on(server, **plc.link(), heartbeat_seconds=0.5)).__aenter__()
    assert not server.writes


@in_loop
async def test_a_blocked_channel_is_named_while_the_others_go_on_without_serials():
    class Unnumbered(Plc):
        def put(self, block, **values):
            super().put(block, **values | ({"serial": 0} if "serial" in values else {}))

    async with Modbus() as server, Unnumbered(server) as plc, armed(run_on(server)) as run:
        plc.send("scanner2.scan", slot=False)
        while not run.cell.stuck:
            await plc.report("upstream.scan", barcode="T0")
        assert "scanner2.scan.seq announces report 1" in run.cell.stuck
        assert LiveBoard(run.live, "run").troubles() == ["cell sorter is stuck"]
