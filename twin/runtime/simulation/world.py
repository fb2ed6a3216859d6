"""The physical side of a run: every cell's model on one SimPy clock, and the faults that befall them."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from simpy import Environment

from twin.cells.machine import Machine, Port, Violation
from twin.cells.motion import Steps
from twin.core.signals import Message
from twin.runtime.plant import Run
from twin.runtime.simulation.incidents import Incident, schedule

log = logging.getLogger(__name__)


class World:
    """``incidents`` replace the plant file's faults. Those that strike no device go to ``beyond_devices``."""

    def __init__(
        self,
        run: Run,
        report: Callable[[str, Message], None],
        incidents: Iterable[Incident] | None = None,
        beyond_devices: Callable[[Incident], None] | None = None,
    ) -> None:
        self.env = Environment()
        self.machines: dict[str, Machine[Any]] = {
            name: run.plant.kind(name).model(setup, Port(self.env, partial(report, name)))
            for name, setup in run.setups.items()
        }
        self.injected: Counter[str] = Counter()
        self.longest_fault_seconds = 0.0
        self._seed = run.seed
        self._beyond_devices = beyond_devices
        if incidents is None and run.plant.faults:
            incidents = schedule(run.plant, run.seed, run.duration_seconds)
        if incidents is not None:
            self.env.process(self._suffer(incidents))

    def run_until(self, time: float) -> None:
        if time > self.env.now:
            self.env.run(until=time)

    def violations(self) -> list[Violation]:
        found = [
            replace(violation, detail=f"{name}: {violation.detail}")
            for name, machine in self.machines.items()
            for violation in machine.violations
        ]
        return sorted(found, key=lambda violation: violation.time)

    def finish(self, drained: bool) -> None:
        for machine in self.machines.values():
            machine.finish(drained)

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
            self.longest_fault_seconds = max(self.longest_fault_seconds, incident.seconds)
