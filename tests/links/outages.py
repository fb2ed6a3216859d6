"""The real controller drives the real emulator through a proxy, while the link fails again and again."""

import asyncio
import contextlib
import time
from dataclasses import dataclass

from tests.live import running
from tests.proxy import Proxy, free_port
from twin.runtime.live.emulator_process import emulator_process
from twin.runtime.live.running import Driving
from twin.runtime.plant import Run, load_plant
from twin.runtime.recovery import driving


@contextlib.asynccontextmanager
async def controlling(plant, overrides, orders=None):
    """A live controller. Leaving the block stops it."""
    with driving(Run(load_plant(plant, overrides), 0, orders), None, "run") as (controller, drivers):
        live = Driving(controller, drivers)
        live.waits_for_orders = True
        async with running(live) as wait_for:
            yield live, wait_for


@dataclass
class Outcome:
    resume_seconds: list[float]
    reconnections: int
    accepted: int
    completed: int
    violations: list


async def run_with_outages(scheme, outages, overrides, emulator_options):
    """``outages`` pair "cut", "stall" or "restart" with wall seconds, or with None for "until noticed".

    A link has resumed when the PLC has taken a command that was decided after the restoration.
    """
    port, resume_seconds = free_port(), []
    served = [f"--set={each}" for each in (*overrides, f"links.plc.url={scheme}://127.0.0.1:{port}")]
    async with emulator_process([*served, *emulator_options, "sorter"]) as emulator:
        with Proxy(port) as proxy:
            url = f"links.plc.url={scheme}://127.0.0.1:{proxy.port}"
            async with controlling("sorter", [*overrides, url]) as (live, wait_for):
                cell, connection = live.controller.cells["sorter"], live.connections["plc"]
                outbox = lambda: connection.sides[0].end.outbox  # noqa: E731
                await wait_for(lambda: cell.kpis()["passes"])
                for kind, seconds in outages:
                    if kind == "restart":
                        await emulator.ask("stop-server", link="plc")
                    else:
                        getattr(proxy, kind)()
                    await (asyncio.sleep(seconds) if seconds else wait_for(lambda: connection.trouble))
                    if kind == "restart":
                        await emulator.ask("start-server", link="plc")
                    proxy.restore()
                    restored, sent = time.perf_counter(), outbox().serial
                    await wait_for(lambda sent=sent: outbox().serial - outbox().unacknowledged > sent)
                    resume_seconds.append(time.perf_counter() - restored)
                await wait_for(lambda: live.controller.finished)
            violations, _ = await emulator.verdict(drained=True)
    desk = live.controller.desk.state
    return Outcome(
        resume_seconds, connection.reconnections, desk.accepted, desk.ended["completed"], violations
    )
