"""What a person may do from the page. A shadow and a journal have no controls."""

import logging
from fnmatch import fnmatchcase
from typing import Any, Literal

from twin.core.errors import InputError, TwinError
from twin.core.signals import Action
from twin.core.tags import Value
from twin.dashboard.live_board import cell_named
from twin.runtime.live.emulator_process import EmulatorProcess
from twin.runtime.live.intake.messages import Refusal
from twin.runtime.live.running import Driving

log = logging.getLogger(__name__)


class Controls:
    """Used on the controller's event loop only."""

    def __init__(self, live: Driving, emulator: EmulatorProcess | None = None) -> None:
        self._live, self.emulator = live, emulator
        self.forced: dict[str, Value] = {}

    def faults(self, cell: str) -> dict[str, str]:
        faults = self._live.controller.cells[cell].kind.all_faults if self.emulator else {}
        return {name: fault.meaning for name, fault in faults.items()}

    def operate(self, name: str, action: Literal["hold", "resume"]) -> None:
        """Nothing is queued for a cell that is away: a resume that arrives an hour late starts a machine."""
        live = self._live
        cell = cell_named(live.controller, name)
        if not cell.online:
            raise Refusal("conflict", f"{name} does not answer, so nothing was sent")
        if not live.flush():
            raise Refusal("unavailable", "the journal cannot be written, so nothing was sent", 5.0)
        live.controller.operate(cell, Action[action.upper()])
        log.info("an operator asked %s to %s", name, action, extra={"event": action, "cell": name})

    async def inject(self, cell: str, fault: str, seconds: float | None) -> None:
        cell_named(self._live.controller, cell)
        await self._ask("inject", cell=cell, fault=fault, **({} if seconds is None else {"seconds": seconds}))

    async def clear(self, cell: str) -> None:
        cell_named(self._live.controller, cell)
        await self._ask("clear", cell=cell)

    async def force(self, tag: str, value: Value | None) -> None:
        await self._ask("force", tag=tag, value=value)
        if value is None:
            self.forced = {name: each for name, each in self.forced.items() if not fnmatchcase(name, tag)}
        else:
            self.forced[tag] = value

    async def _ask(self, action: str, **arguments: Any) -> None:
        if self.emulator is None:
            raise Refusal("conflict", "faults and forced tags are for the emulators of twin demo")
        try:
            await self.emulator.ask(action, **arguments)
        except TwinError as error:
            raise Refusal("invalid" if isinstance(error, InputError) else "unavailable", str(error)) from None
        log.info("an operator asked the emulator to %s", action, extra={"event": action, **arguments})
