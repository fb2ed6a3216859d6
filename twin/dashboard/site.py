"""Everything that one web server serves."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from twin.dashboard.board import Board
from twin.dashboard.bridge import Bridge
from twin.dashboard.emulation import Emulation
from twin.runtime.live.intake.requests import Intake
from twin.runtime.live.operations import Operations

if TYPE_CHECKING:
    from twin.runtime.live.intake.mqtt import MqttIntake

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Site:
    """Only a run that drives has the last four. Without them, no route changes anything."""

    title: str
    board: Board
    bridge: Bridge
    page: bool = True
    operations: Operations | None = None
    emulation: Emulation | None = None
    intake: Intake | None = None
    mqtt: "MqttIntake | None" = None
    started_at: float = field(default_factory=time.time)
    """Tells a page left open that another run, perhaps in another mode, now answers at its address."""

    async def look(self, read: Callable[[], T], at: float | None = None) -> T:
        """Read the plant as it was at a time, or else as it is last known."""

        def seek_and_read() -> T:
            self.board.seek(at)
            return read()

        return await self.bridge.look(seek_and_read)
