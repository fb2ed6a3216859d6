"""A line of JSON in, a line of JSON out: how the process that started the emulator steers it."""

import asyncio
import json
import os
import threading
from collections.abc import Awaitable, Callable
from random import Random
from typing import Any

from plc_emulators.scan import Emulator
from twin.cells.machine import Machine
from twin.core.errors import InputError, TwinError, suggest
from twin.runtime.simulation import hearing


async def serve_console(emulator: Emulator) -> None:
    async def act(**request: Any) -> dict[str, Any]:
        try:
            return await _act(emulator, **request)
        finally:
            emulator.wake()

    await answer_lines(act)


async def answer_lines(act: Callable[..., Awaitable[dict[str, Any]]]) -> None:
    """Returns when stdin closes."""
    loop = asyncio.get_running_loop()
    lines: asyncio.Queue[bytes] = asyncio.Queue()

    def read() -> None:
        # Not sys.stdin: its lock, held by this thread, would abort the interpreter's shutdown.
        with os.fdopen(0, "rb", buffering=0, closefd=False) as stdin:
            for line in stdin:
                loop.call_soon_threadsafe(lines.put_nowait, line)
        loop.call_soon_threadsafe(lines.put_nowait, b"")

    threading.Thread(target=read, daemon=True).start()  # Windows cannot wait on stdin in the event loop
    print(json.dumps({"ready": True}), flush=True)
    while line := await lines.get():
        try:
            answer = await act(**json.loads(line))
        except (TwinError, TypeError, ValueError) as error:
            answer = {"error": str(error)}
        print(json.dumps(answer), flush=True)


async def _act(emulator: Emulator, action: str, **request: Any) -> dict[str, Any]:
    match action, request:
        case "finish", {"drained": drained}:
            return emulator.summary(drained)
        case "observe", _:
            return emulator.plc.observe(**request)
        case "hear", _:
            return hearing.hear(emulator.plc.world, emulator.run, **request)
        case "infer", _:
            return hearing.infer(emulator.plc.world, emulator.run, **request)
        case "inject", {"cell": cell, "fault": fault}:
            machine = _machine(emulator, cell)
            faults = emulator.run.plant.kind(cell).all_faults
            if fault not in faults:
                raise InputError(f"unknown fault {fault!r}; {suggest(fault, faults)}")
            machine.inject(fault, request.get("seconds", faults[fault].seconds), Random(request.get("seed")))
        case "clear", {"cell": cell}:
            _machine(emulator, cell).clear_faults()
        case "force", {"tag": tag, "value": value}:
            return {"tags": emulator.plc.force(tag, value)}
        case "stop-server", {"link": link} if link in emulator.servers:
            await emulator.stop(link)
        case "start-server", {"link": link} if link in emulator.servers:
            await emulator.start(link)
        case _:
            raise InputError(f"cannot {action} with {request}")
    return {}


def _machine(emulator: Emulator, cell: str) -> Machine[Any]:
    machines = emulator.plc.world.machines
    if cell not in machines:
        raise InputError(f"there is no cell {cell!r}; {suggest(cell, machines)}")
    return machines[cell]
