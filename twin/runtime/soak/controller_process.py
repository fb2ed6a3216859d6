"""The controller of a live soak, in a process of its own so that it can be measured and killed."""

import asyncio
import logging
import math
import multiprocessing
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path

from twin.core.errors import LinkError
from twin.runtime.controller import Controller
from twin.runtime.controller.summary import Summary, summarise
from twin.runtime.live.running import Driving
from twin.runtime.plant import Run
from twin.runtime.recovery import driving
from twin.runtime.soak.verdicts import Failed, check_policies
from twin.runtime.soak.virtual import describe_crash

_PULSE_SECONDS = 0.5
_EXIT_SECONDS = 10.0


@dataclass(frozen=True, slots=True)
class Pulse:
    """``lag_ms`` is the longest plant time from an event to its command that the PLCs have lately told of."""

    summary: Summary
    finished: bool
    tasks: int
    lag_ms: int


class ControllerProcess:
    """One life of the controller. It carries on from ``journal`` if that has been begun."""

    def __init__(self, run: Run, journal: Path) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=_drive, args=(run, journal, theirs))
        self.process.start()
        theirs.close()
        self.pulse: Pulse | None = None

    def listen(self) -> None:
        """Take what it has said. Raises what ended it: Failed, or LinkError if it found no equipment."""
        try:
            while self._pipe.poll():
                if isinstance(news := self._pipe.recv(), Exception):
                    raise news
                self.pulse = news
        except (EOFError, OSError):
            self.process.join()
            now = self.pulse.summary["plant_seconds"] if self.pulse else 0.0
            raise Failed("crash", now, f"the controller ended with code {self.process.exitcode}") from None

    def stop(self, patience_seconds: float = _EXIT_SECONDS) -> None:
        """It ends when the pipe closes. Without patience it is killed where it stands."""
        if patience_seconds:
            self._pipe.close()
            self.process.join(patience_seconds)
        self.process.kill()
        self.process.join()
        self._pipe.close()


def _drive(run: Run, journal: Path, pipe: Connection) -> None:
    logging.getLogger("twin").setLevel(logging.ERROR)  # lost links are the point here, not news
    with suppress(OSError, KeyboardInterrupt):
        try:
            asyncio.run(_drive_until_told(run, journal, pipe))
        except (Failed, LinkError) as error:
            pipe.send(error)
        except Exception as error:
            pipe.send(Failed("crash", 0.0, describe_crash(error)))


async def _drive_until_told(run: Run, journal: Path, pipe: Connection) -> None:
    pulse_at, lag_ms = 0.0, 0

    def look(controller: Controller) -> None:
        nonlocal pulse_at, lag_ms
        if pipe.poll():
            live.stop()
            return
        if controller.now >= run.duration_seconds:
            controller.desk.stop_making_up_orders()
        check_policies(controller)
        lag_ms = max([lag_ms, *(each.end.status.lag for each in drivers.values() if each.end.status)])
        if time.monotonic() >= pulse_at and live.flush():
            summary = summarise(controller, live.wall_seconds, ())
            pipe.send(Pulse(summary, controller.finished, len(asyncio.all_tasks()), lag_ms))
            pulse_at, lag_ms = time.monotonic() + _PULSE_SECONDS, 0

    with driving(replace(run, duration_seconds=math.inf), journal, "soak") as (controller, drivers):
        live = Driving(controller, drivers)
        live.waits_for_orders = True
        await live.run(look)
