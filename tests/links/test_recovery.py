"""The whole controller on links that fail. benchmarks/recovery_links.py times it."""

import asyncio

import pytest

from tests.links.outages import controlling, run_with_outages
from tests.links.rig import EVERY_SCHEME, Plc, in_loop, link_config
from tests.proxy import Proxy
from twin.cells.sorter.signals import SIGNALS, Divert, Pick
from twin.core.signals import Layout

QUICK = [
    "links.plc.heartbeat_seconds=0.04",
    "links.plc.watchdog_seconds=0.3",
    "links.plc.interval_seconds=0.002",
]
ONE_WAVE = "cells.sorter.demand.waves=1"


@pytest.mark.slow
@in_loop
async def test_twenty_cuts_and_stalls_and_two_restarts_lose_no_order_on_any_protocol():
    outages = [("cut", None), ("stall", None), ("cut", 0.03), ("stall", 0.03)] * 5
    outages[7:7] = [("restart", None)]
    outages[15:15] = [("restart", None)]
    settings = [*QUICK, ONE_WAVE]
    runs = [
        run_with_outages(scheme, outages, settings, ["--speed=200", "--lockstep"]) for scheme in EVERY_SCHEME
    ]
    for scheme, outcome in zip(EVERY_SCHEME, await asyncio.gather(*runs), strict=True):
        assert outcome.violations == [], scheme
        assert outcome.completed == outcome.accepted > 0, scheme
        assert outcome.reconnections >= 17, scheme


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
@in_loop
async def test_a_plc_that_falls_silent_on_an_open_connection_is_noticed_and_taken_back(scheme):
    config = link_config(scheme)
    settings = [*QUICK, ONE_WAVE, f"links.plc.url={config.url}"]
    async with Plc(config) as plc, controlling("sorter", settings) as (live, wait_for):
        cell = live.controller.cells["sorter"]
        await wait_for(lambda: cell.online)
        plc.beating = False
        await wait_for(lambda: "no heartbeat" in cell.record.alarms.get("link", (0, ""))[1])
        plc.beating = True
        await wait_for(lambda: cell.online and "link" not in cell.record.alarms)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
@in_loop
async def test_a_plc_that_lost_its_memory_is_driven_again_and_gets_no_old_command(scheme):
    config = link_config(scheme)
    first, second = Plc(config, boot=1), Plc(config, boot=2)
    await first.__aenter__()
    async with controlling("sorter", [*QUICK, ONE_WAVE, f"links.plc.url={config.url}"]) as (live, wait_for):
        cell = live.controller.cells["sorter"]
        await wait_for(lambda: len(first.commands) > 10 and len(first.commands) == cell.record.decisions)
        await first.__aexit__()
        async with second:
            second.scan(1)
            await wait_for(lambda: any(getattr(command, "tote", 0) == 1 for command in second.commands))
    assert cell.record.alarms_raised["plc-restart"] == 1
    assert not [command for command in second.commands if type(command) is Pick]


@in_loop
async def test_one_dead_link_does_not_stall_the_cell_on_another():
    dead, alive = link_config("modbus"), link_config("modbus")
    settings = [*QUICK, ONE_WAVE, f"links.plc.url={alive.url}"]
    settings += ["cells.second.kind=sorter", "cells.second.link=other", "cells.second.demand.waves=1"]
    async with Plc(alive) as plc, Plc(dead, [Layout("second", SIGNALS)]):
        with Proxy(dead.port) as proxy:
            settings.append(f"links.other.url=modbus://127.0.0.1:{proxy.port}")
            async with controlling("sorter", settings) as (live, wait_for):
                await wait_for(lambda: all(cell.online for cell in live.controller.cells.values()))
                proxy.stall()
                for tote in range(1, 21):
                    plc.scan(tote)
                await wait_for(lambda: sum(type(command) is Divert for command in plc.commands) == 20)
                proxy.restore()
