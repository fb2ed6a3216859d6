"""Faults and forced tags, which only a demo's emulators take. Used on the controller's event loop only."""

import json
from fnmatch import fnmatchcase
from typing import Any

from twin.core.errors import InputError, TwinError
from twin.core.tags import Value
from twin.runtime.live.emulator_process import EmulatorProcess
from twin.runtime.live.intake.messages import Refusal
from twin.runtime.live.operations import Operations


class Emulation:
    def __init__(self, operations: Operations, emulator: EmulatorProcess | None) -> None:
        self._operations, self._emulator = operations, emulator
        self.forced: dict[str, Value] = {}

    def faults(self, cell: str) -> dict[str, str]:
        faults = self._operations.queries.cell(cell).kind.all_faults if self._emulator else {}
        return {name: fault.meaning for name, fault in faults.items()}

    async def inject(self, cell: str, fault: str, seconds: float | None, actor: str) -> None:
        self._operations.queries.cell(cell)
        await self._ask("inject", cell=cell, fault=fault, **({} if seconds is None else {"seconds": seconds}))
        self._operations.record(actor, "inject", cell, fault, "" if seconds is None else f"for {seconds:g} s")

    async def clear(self, cell: str, actor: str) -> None:
        self._operations.queries.cell(cell)
        await self._ask("clear", cell=cell)
        self._operations.record(actor, "clear", cell, "faults")

    async def force(self, tag: str, value: Value | None, actor: str) -> None:
        await self._ask("force", tag=tag, value=value)
        if value is None:
            self.forced = {name: each for name, each in self.forced.items() if not fnmatchcase(name, tag)}
        else:
            self.forced[tag] = value
        detail = "released" if value is None else f"to {json.dumps(value, ensure_ascii=False):.200}"
        self._operations.record(actor, "force", "", tag, detail)

    async def _ask(self, action: str, **arguments: Any) -> None:
        if self._emulator is None:
            raise Refusal("conflict", "faults and forced tags are for the emulators of twin demo")
        self._operations.flush()  # what cannot be recorded is not done
        try:
            await self._emulator.ask(action, **arguments)
        except TwinError as error:
            raise Refusal("invalid" if isinstance(error, InputError) else "unavailable", str(error)) from None
