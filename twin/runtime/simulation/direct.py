"""The controller against the twin, in virtual time. Messages pass directly: none is late or lost."""

import math
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from twin.cells.machine import Violation
from twin.core.signals import Message
from twin.runtime.controller import Controller
from twin.runtime.controller.summary import Summary, summarise
from twin.runtime.plant import Run
from twin.runtime.recovery import recorded
from twin.runtime.simulation.hearing import claim_of
from twin.runtime.simulation.liveness import Liveness
from twin.runtime.simulation.world import World

STUCK_SECONDS = 2 * 86_400.0
"""A plant that has work, and moves no goods on for this long, never will."""

_STRIDE_SECONDS = 600.0

Progress = Callable[[Controller], object]


class Simulation:
    """Tests can step one with :meth:`run_until`, and reach into ``controller`` and ``world`` in between."""

    def __init__(self, run: Run, controller: Controller | None = None) -> None:
        self.run = run
        self.controller = controller or Controller(run)
        self._reports: deque[tuple[str, Message]] = deque()
        self.world = World(run, lambda cell, report: self._reports.append((cell, report)))
        self.judge = judge = self.world.judge_orders(run)
        judge.timed = True
        self.controller.order_listeners.append(lambda event: judge.hear(claim_of(event, self.controller)))
        for event in self.controller.desk.ended_unheard:
            judge.hear(claim_of(event, self.controller))
        self._started_at = time.perf_counter()
        self._stuck: list[Violation] = []
        for name, cell in self.controller.cells.items():
            machine = self.world.machines[name]
            cell.send, cell.online = machine.command, True
            machine.supervise(True)

    def run_until(self, until: float) -> None:
        """Stops early when all work is done."""
        controller, env, reports = self.controller, self.world.env, self._reports
        cells = controller.cells
        wake_at = -math.inf
        while True:
            if reports or wake_at <= env.now:
                now = env.now
                while reports:
                    name, report = reports.popleft()
                    controller.feed(cells[name], report, now)
                wake_at = math.inf
                for cell in cells.values():
                    if controller.wake_at(cell) <= now or controller.desk.flowing:
                        controller.advance(cell, now)
                        controller.settle(cell)
                for cell in cells.values():
                    wake_at = min(wake_at, controller.wake_at(cell))
                if not reports and controller.finished:
                    until = now
                    break
            elif (next_event := env.peek()) <= min(wake_at, until) and next_event < math.inf:
                env.step()
            elif wake_at <= until and wake_at < math.inf:
                self.world.run_until(wake_at)
            else:
                break
        if until < math.inf:
            self.world.run_until(until)
        for cell in cells.values():
            controller.advance(cell, env.now)
        controller.flush()

    def complete(self, progress: Progress | None = None) -> Summary:
        """Run to the end."""
        controller, env = self.controller, self.world.env
        liveness = Liveness(self.run, self.world, self.judge, STUCK_SECONDS)
        while not controller.finished and env.now < self.run.duration_seconds:
            self.run_until(min(liveness.idle_until() + _STRIDE_SECONDS, self.run.duration_seconds))
            if stuck := liveness.look():
                self._stuck.append(stuck)
                break
            if progress is not None:
                progress(controller)
        return self.finish()

    def finish(self) -> Summary:
        self.world.finish(drained=self.controller.finished)
        violations = self.world.violations() + self._stuck
        return summarise(
            self.controller, time.perf_counter() - self._started_at, violations, self.world.kpis()
        )


def simulate(run: Run, journal: Path | None = None, progress: Progress | None = None) -> Summary:
    controller = Controller(run)
    with recorded(controller, journal, "simulate"):
        summary = Simulation(run, controller).complete(progress)
        if controller.journal is not None:
            controller.journal.set_meta(summary=summary)
    return summary
