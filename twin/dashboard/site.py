"""Everything that one web server serves."""

import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from twin.dashboard.board import Board
from twin.dashboard.bridge import Bridge
from twin.dashboard.controls import Controls
from twin.runtime.live.intake.requests import Intake

if TYPE_CHECKING:
    from twin.runtime.live.intake.mqtt import MqttIntake


@dataclass(frozen=True, slots=True)
class Site:
    """Without ``controls`` and ``intake``, the server has no route that changes anything."""

    title: str
    board: Board
    bridge: Bridge
    page: bool = True
    controls: Controls | None = None
    intake: Intake | None = None
    mqtt: "MqttIntake | None" = None
    started_at: float = field(default_factory=time.time)
    """Tells a page left open that another run, perhaps in another mode, now answers at its address."""
