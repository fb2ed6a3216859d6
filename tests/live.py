"""A plant on real sockets, in one process or several."""

import asyncio
import contextlib
import json
import subprocess
import sys
from dataclasses import replace

from plc_emulators.scan import Emulator
from tests.links.rig import until
from tests.proxy import free_port
from twin.links import SCHEMES
from twin.runtime.controller.summary import summarise
from twin.runtime.live.running import Driving
from twin.runtime.recovery import driving

PROTOCOLS = tuple(SCHEMES)

# A few minutes of work for each kind of cell.
SMALL = {
    "sorter": {"demand__waves": 2, "wave_totes": 24, "lanes": 3},
    "miniload": {"demand__lines": 20},
    "workstation": {"demand__orders": 40},
    "aisles": {"demand__orders": 30, "pickers": 3},
    "brigade": {"demand__orders": 8, "demand__lines_per_order": 6},
    "zones": {"demand__orders": 4, "demand__lines_per_order": 8},
    "conveyor": {"demand__totes": 30},
}


def link(protocol, port=None, **keys):
    """Overrides for the link ``plc``: on a free port, and patient, since the machine may be busy."""
    keys = {
        "timeout_seconds": 30,
        "watchdog_seconds": 30,
        "interval_seconds": 0.002,
        "heartbeat_seconds": 0.05,
    } | keys
    keys["url"] = f"{SCHEMES[protocol][0]}://127.0.0.1:{port or free_port()}"
    return [f"links.plc.{key}={value}" for key, value in keys.items()]


@contextlib.asynccontextmanager
async def emulating(run, speed=5000.0, lockstep=True):
    emulator = Emulator(replace(run, duration_seconds=float("inf")), speed, lockstep)
    await emulator.start()
    scanning = asyncio.create_task(emulator.scan_until_over())
    try:
        yield emulator
        if scanning.done():
            scanning.result()
    finally:
        scanning.cancel()
        await emulator.stop()


@contextlib.asynccontextmanager
async def running(live):
    """Yields a wait for a condition, which ends early if ``live`` does. Leaving the block stops it."""
    task = asyncio.create_task(live.run())

    async def wait_for(condition=lambda: False):
        await until(lambda: task.done() or condition(), 200)
        if task.done():
            task.result()

    try:
        yield wait_for
    finally:
        live.stop()
        await task


async def drive(run, journal=None):
    with driving(run, journal, "run") as (controller, drivers):
        await Driving(controller, drivers).run()
        return summarise(controller, 0.0, None)


def command(*arguments, program="twin"):
    return [sys.executable, "-m", program, *map(str, arguments)]


def twin(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, check=False, **options)


def twin_json(*arguments, **options):
    done = twin(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr + done.stdout
    return json.loads(done.stdout)


def sets(overrides):
    return [f"--set={each}" for each in overrides]
