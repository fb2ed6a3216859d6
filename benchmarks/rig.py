"""The parts of a live measurement: a link on loopback, the emulator, and `twin run` in its own process."""

import asyncio
import json
import shutil
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

from benchmarks.figures import cache_bytecode
from plc_emulators.scan import Emulator
from tests.links.rig import mosquitto
from twin.cells.sorter.signals import Divert, Scan
from twin.core.signals import Message
from twin.links import SCHEMES
from twin.runtime.live.emulator_process import free_ports

PROTOCOLS = tuple(SCHEMES)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def loopback_url(protocol: str) -> Iterator[str]:
    """For MQTT, Mosquitto listens there."""
    (port,) = free_ports(1)
    url = f"{SCHEMES[protocol][0]}://127.0.0.1:{port}"
    if protocol != "mqtt":
        yield url
        return
    if (program := shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")) is None:
        sys.exit("The figures for MQTT need Mosquitto; install it.")
    with scratch_folder() as folder, mosquitto(program, folder, port):
        yield url


@asynccontextmanager
async def scanning(emulator: Emulator) -> AsyncIterator[None]:
    await emulator.start()
    task = asyncio.create_task(emulator.scan_until_over())
    try:
        yield
    finally:
        task.cancel()
        await emulator.stop()


def timed_answers(emulator: Emulator) -> list[float]:
    """Gathers the seconds from each scan of the sorter's model until it is given that tote's destination."""
    machine = emulator.plc.world.machines["sorter"]
    report, command = machine.report, machine.command
    scanned_at: dict[int, float] = {}
    times: list[float] = []

    def timed_report(message: Message) -> None:
        if type(message) is Scan:
            scanned_at[message.tote] = time.perf_counter()
        report(message)

    def timed_command(message: Message) -> None:
        if type(message) is Divert and message.tote in scanned_at:
            times.append(time.perf_counter() - scanned_at.pop(message.tote))
        command(message)

    machine.report, machine.command = timed_report, timed_command
    return times


class ControllerProcess:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self.process = process
        self._output = asyncio.create_task(process.communicate())

    async def check(self) -> None:
        if self.process.returncode is not None:
            raise ChildProcessError((await self._output)[1].decode().strip().splitlines()[-1])

    async def summary(self) -> dict[str, Any]:
        """Ends the run."""
        await self.check()
        self.process.terminate()
        return json.loads((await self._output)[0])


@asynccontextmanager
async def controller_process(
    plant: str | Path, journal: Path, overrides: Sequence[str] = (), dashboard: bool = True
) -> AsyncIterator[ControllerProcess]:
    """As a site runs it: with a journal, and by default with the dashboard's server up."""
    cache_bytecode()
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "twin", "run", plant, "--arm", "--json"),
        "--listen=0" if dashboard else "--no-dashboard",
        *(f"--journal={journal}", *(f"--set={each}" for each in overrides)),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        yield ControllerProcess(process)
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()
