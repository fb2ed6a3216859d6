"""All that runs beside a live controller: the web server, the order intake and the event log."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from twin.dashboard.access import Tokens
from twin.dashboard.bridge import Bridge
from twin.dashboard.emulation import Emulation
from twin.dashboard.events import log_events
from twin.dashboard.live_board import LiveBoard, Mode
from twin.dashboard.server import serving
from twin.dashboard.site import Site
from twin.runtime.live.emulator_process import EmulatorProcess
from twin.runtime.live.intake.requests import Intake
from twin.runtime.live.operations import Operations
from twin.runtime.live.running import Driving, Live
from twin.runtime.plant.intake import IntakeSettings

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Services:
    """Call it with a Live, as ``Live.run`` does. Without a ``listener`` there is no web server."""

    title: str
    listener: socket.socket | None = None
    tokens: Tokens = field(default_factory=Tokens)
    page: bool = True
    intake: IntakeSettings | None = None
    emulator: EmulatorProcess | None = None
    on_under_way: Callable[[], object] = lambda: None
    """Called once nothing can refuse the start any more."""

    @asynccontextmanager
    async def __call__(self, live: Live) -> AsyncIterator[None]:
        operations = emulation = intake = mqtt = None
        mode: Mode = "shadow"
        async with AsyncExitStack() as stack:
            if log.isEnabledFor(logging.INFO):
                stack.enter_context(_in_background(log_events(live.controller)))
            if isinstance(live, Driving):
                mode, operations = "emulated" if self.emulator else "armed", Operations(live)
                emulation = Emulation(operations, self.emulator)
            if self.intake is not None:
                intake = Intake(live, self.intake)
                if self.intake.link is not None:
                    from twin.links.mqtt.config import MqttConfig
                    from twin.runtime.live.intake.mqtt import MqttIntake
                    from twin.runtime.live.intake.overhearing import OverhearingIntake

                    link = live.controller.run.plant.links[self.intake.link]
                    assert isinstance(link, MqttConfig)
                    mqtt = (OverhearingIntake if operations is None else MqttIntake)(intake, link)
                    await stack.enter_async_context(mqtt.serving())
            if self.listener is not None:
                board = LiveBoard(live, mode)
                site = Site(self.title, board, Bridge(), self.page, operations, emulation, intake, mqtt)
                stack.enter_context(_in_background(board.keep_trends()))
                if mqtt is not None:
                    watch = board.live_alarms.watch("intake", partial(getattr, mqtt, "trouble"))
                    stack.enter_context(_in_background(watch))
                # After a restart the line stands waiting. Requests can wait in the socket's queue instead.
                restarted = live.controller.now > 0
                await stack.enter_async_context(
                    serving(site, self.listener, self.tokens, live.under_way if restarted else None)
                )
            stack.enter_context(_in_background(self._announce(live)))
            stack.callback(live.stop)  # lets go of those who wait for an event
            yield

    async def _announce(self, live: Live) -> None:
        await live.under_way.wait()
        self.on_under_way()


@contextmanager
def _in_background(work: Coroutine[Any, Any, None]) -> Iterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
