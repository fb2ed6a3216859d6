"""The physical side of a run: every cell's model on one SimPy clock, and the faults that befall them."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from simpy import Environment

from twin.cells.machine import Machine, Port, Violation
from twin.cells.motion import Steps
from twin.core.signals import Message
from twin.runtime.plant import Run
from twin.runtime.simulation.incidents import Incident, schedule
from twin.runtime.simulation.judge import Judge

log = logging.getLogger(__name__)

_EXCUSED_KEPT = 100
_AMNESTY_SECONDS = 600.0  # and again, for as long as an order is open that was under way at the time


class _Clock(Environment):
    if not TYPE_CHECKING:
        now = property(attrgetter("_now"))  # quicker than SimPy's, and each event asks a dozen times

    def run_until(self, time: float) -> None:
        """As ``run``, without its event and exception: a soak calls this for each report."""
        queue = self._queue
        while queue and queue[0][0] < time:
            self.step()
        self._now = max(self._now, time)


class World:
    """``incidents`` replace the plant file's faults. Those that strike no device go to ``beyond_devices``."""

    def __init__(
        self,
        run: Run,
        report: Callable[[str, Message], None],
        incidents: Iterable[Incident] | None = None,
        beyond_devices: Callable[[Incident], None] | None = None,
    ) -> None:
        self.env = _Clock()
        self.run_until = self.env.run_until
        self.machines: dict[str, Machine[Any]] = {
            name: run.plant.kind(name).model(setup, Port(self.env, partial(report, name)))
            for name, setup in run.setups.items()
        }
        self.judge: Judge | None = None
        self.injected: Counter[str] = Counter()
        self.longest_fault_seconds = 0.0
        self.excused: list[Violation] = []
        """What the cells' checkers found soon after the journal had lost its last seconds."""
        self._journal_lost = False
        self._amnesty_from, self._amnesty_until = math.inf, -math.inf
        self._seed = run.seed
        self._beyond_devices = beyond_devices
        if incidents is None and run.plant.faults:
            incidents = schedule(run.plant, run.seed, run.duration_seconds)
        if incidents is not None:
            self.env.process(self._suffer(incidents))

    def judge_orders(self, run: Run) -> Judge:
        """From now on, hold the orders of ``run`` to the end-to-end judge."""
        self.judge = Judge(run, self.machines, lambda: self.env.now)
        return self.judge

    def distrust_clocks(self) -> None:
        """A PLC's clock has jumped, so the controller can no longer be held to the second."""
        if self.judge is not None:
            self.judge.distrust_clocks()

    def cast_doubt(self) -> None:
        """Messages are lost for good, so the controller may hold an open order that is in fact done."""
        if self.judge is not None:
            self.judge.cast_doubt()

    def lose_journal(self) -> None:
        """The controller has forgotten its last seconds, so it may order the work of open orders again."""
        if self.judge is not None:
            self.judge.forgive_work_begun()
        self._journal_lost = True
        self._amnesty_from = min(self._amnesty_from, self.env.now)
        self._amnesty_until = self.env.now + _AMNESTY_SECONDS

    @property
    def forgiving(self) -> bool:
        """Whether the controller may still be ordering again what its journal has lost."""
        return self._amnesty_from < math.inf

    def violations(self) -> list[Violation]:
        self._excuse()
        found = [
            replace(violation, detail=f"{name}: {violation.detail}")
            for name, machine in self.machines.items()
            for violation in machine.violations
        ]
        found += self.judge.violations if self.judge else ()
        return sorted(found, key=lambda violation: violation.time)

    def finish(self, drained: bool) -> None:
        for name, machine in self.machines.items():
            kept = len(machine.violations)
            machine.finish(drained)
            if self._journal_lost:  # what was begun in the lost seconds may be left standing
                self._excuse_these(
                    name, [v for v in machine.violations[kept:] if v.check == "incomplete-order"]
                )
        if self.judge is not None:
            # What a cell has found undone need not be said again.
            self.judge.finish(drained and not any(each.violations for each in self.machines.values()))

    def undone(self, name: str) -> str:
        """What the closing checks would find if the cell's controller said now that it had finished."""
        machine = self.machines[name]
        machine.finish(drained=False)
        kept, machine.violations = machine.violations, []
        machine.finish(drained=True)
        found, machine.violations = machine.violations, kept
        return found[0].detail if found else ""

    def kpis(self) -> dict[str, dict[str, float]]:
        return {name: machine.kpis() for name, machine in self.machines.items()}

    def _excuse(self) -> None:
        if self._amnesty_from == math.inf:
            return
        for name, machine in self.machines.items():
            self._excuse_these(name, [each for each in machine.violations if each.time >= self._amnesty_from])
        if self.env.now > self._amnesty_until:
            self._amnesty_until = self.env.now + _AMNESTY_SECONDS
            if self.judge is None or not self.judge.forgiving:
                self._amnesty_from = math.inf

    def _excuse_these(self, name: str, violations: list[Violation]) -> None:
        for each in violations:
            self.machines[name].violations.remove(each)
            if len(self.excused) < _EXCUSED_KEPT:
                self.excused.append(replace(each, detail=f"{name}: {each.detail}"))

    def _suffer(self, incidents: Iterable[Incident]) -> Steps:
        passed_over: set[str] = set()
        for incident in incidents:
            yield self.env.timeout(max(0.0, incident.time - self.env.now))
            if incident.on_device:
                machine = self.machines[incident.target]
                machine.inject(incident.kind, incident.seconds, incident.random(self._seed))
            elif self._beyond_devices is not None:
                self._beyond_devices(incident)
            else:
                if incident.kind not in passed_over:
                    log.warning("a simulation has no link, so the fault %s needs twin soak", incident.kind)
                passed_over.add(incident.kind)
                continue
            self.injected[incident.kind] += 1
            if self.judge is not None and incident.kind != "drift":
                cells = self.machines.items()
                hit = [name for name, each in cells if incident.target in ("", name, each.config.link)]
                self.judge.note_fault(hit, incident.seconds)
            self.longest_fault_seconds = max(self.longest_fault_seconds, incident.seconds)
