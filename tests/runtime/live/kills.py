"""Kills ``twin run`` again and again while it drives the emulator, and restarts it on its journal."""

import asyncio
import json
from dataclasses import dataclass
from random import Random

from tests.live import command, link, sets
from twin.runtime.live.emulator_process import emulator_process

WORK = {
    "sorter": lambda kills: [
        "cells.sorter.wave_totes=40",
        "cells.sorter.lanes=4",
        f"cells.sorter.demand.waves={kills}",
    ],
    "miniload": lambda kills: [
        f"cells.miniload.demand.lines={25 * kills}",
        "cells.miniload.picking=nearest-neighbor",
    ],
}


@dataclass
class Outcome:
    kills: int
    summary: dict
    violations: list


async def run_with_kills(kind, protocol, kills, journal, seed=0):
    """Each kill comes when the PLC has made a random bit of progress, and then a random moment later."""
    random, landed = Random(seed), 0
    options = sets([*link(protocol), *WORK[kind](kills)])
    arguments = command("run", kind, "--arm", "--json", "--no-dashboard", f"--journal={journal}", *options)
    async with emulator_process([*options, "--lockstep", "--speed=1000", kind]) as emulator:

        async def progress():
            return (await emulator.ask("observe"))["cells"][kind]["progress"]

        while True:
            goal = await progress() + random.randint(1, 25)
            process = await asyncio.create_subprocess_exec(*arguments, stdout=-1, stderr=-1)
            ending = asyncio.create_task(process.communicate())
            try:
                while not ending.done() and (landed == kills or await progress() < goal):
                    await asyncio.wait([ending], timeout=random.uniform(0.005, 0.03))
            finally:
                if not ending.done():
                    process.kill()
            stdout, stderr = await ending
            if stdout or process.returncode > 0:
                assert process.returncode <= 0, stderr.decode()
                return Outcome(landed, json.loads(stdout), (await emulator.verdict(drained=True))[0])
            landed += 1
