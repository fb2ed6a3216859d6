"""Starts ``plc-emulator`` as a child process, on free loopback ports, and talks to its console."""

import asyncio
import json
import socket
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from typing import Any

from twin.cells.machine import Violation
from twin.core.errors import InputError, LinkError
from twin.links import SCHEMES
from twin.runtime.controller import Controller
from twin.runtime.plant import Plant
from twin.runtime.simulation.hearing import Informer

_EXIT_SECONDS = 10.0
_INFORM_SECONDS = 1.0
_LINE_BYTES = 2**24


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


def on_loopback(plant: Plant, protocol: str | None = None) -> list[str]:
    """Overrides that move every link to a free port of this machine, so that no equipment is touched."""
    overrides = []
    for (name, link), port in zip(plant.links.items(), free_ports(len(plant.links)), strict=True):
        scheme = (
            SCHEMES[protocol][0] if protocol and protocol != link.protocol else link.url.partition("://")[0]
        )
        overrides.append(f"links.{name}.url={scheme}://127.0.0.1:{port}")
    return overrides


class EmulatorProcess:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self.process = process
        self._turn = asyncio.Lock()

    async def ask(self, action: str, **arguments: Any) -> dict[str, Any]:
        """plc_emulators/console.py lists the actions. Raises InputError if the emulator refuses."""
        return await asyncio.shield(self._ask(json.dumps({"action": action, **arguments})))

    async def verdict(self, drained: bool) -> tuple[list[Violation], dict[str, Any]]:
        """The checkers' findings, and the rest of the emulator's closing summary."""
        summary = await self.ask("finish", drained=drained)
        return [Violation(**violation) for violation in summary["violations"]], summary

    @asynccontextmanager
    async def judging(self, controller: Controller) -> AsyncIterator[None]:
        """While the block runs, the emulator's end-to-end judge hears how the controller ends each order."""
        informer = Informer(controller)

        async def inform() -> None:
            with suppress(LinkError, OSError):  # whoever needs the emulator next will say that it has gone
                while True:
                    await asyncio.sleep(_INFORM_SECONDS)
                    await self.ask("hear", **informer.news())

        await self.ask("hear")
        task = asyncio.create_task(inform())
        try:
            yield
        finally:
            task.cancel()
        if self.process.returncode is None:
            await self.ask("hear", **informer.news())

    async def read(self) -> dict[str, Any]:
        assert self.process.stdout is not None
        if not (line := await self.process.stdout.readline()):
            raise LinkError(f"the emulator ended with code {await self.process.wait()}")
        answer: dict[str, Any] = json.loads(line)
        if "error" in answer:
            raise InputError(answer["error"])
        return answer

    async def _ask(self, request: str) -> dict[str, Any]:
        assert self.process.stdin is not None
        async with self._turn:
            self.process.stdin.write(request.encode() + b"\n")
            return await self.read()


@asynccontextmanager
async def emulator_process(arguments: Sequence[str]) -> AsyncIterator[EmulatorProcess]:
    """It is serving when this yields. It ends when its stdin closes, so it cannot outlive us."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "plc_emulators", "--console", *arguments),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        limit=_LINE_BYTES,
        start_new_session=True,  # Ctrl-C is ours: we still want its verdict
    )
    ready = False
    try:
        emulator = EmulatorProcess(process)
        await emulator.read()
        ready = True
        yield emulator
    finally:
        assert process.stdin is not None
        process.stdin.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(process.wait(), _EXIT_SECONDS if ready else 0.1)
        if process.returncode is None:
            process.kill()
            await process.wait()
