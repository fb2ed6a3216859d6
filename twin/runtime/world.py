"""The physical side of a run: every cell's model on one SimPy clock."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from simpy import Environment

from twin.cells.machine import Machine, Port, Violation
from twin.core.signals import Message
from twin.runtime.run import Run


class World:
    def __init__(self, run: Run, report: Callable[[str, Message], None]) -> None:
        self.env = Environment()
        self.machines: dict[str, Machine[Any]] = {
            name: run.plant.kind(name).model(setup, Port(self.env, partial(report, name)))
            for name, setup in run.setups.items()
        }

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

    def kpis(self) -> dict[str, dict[str, float]]:
        return {name: machine.kpis() for name, machine in self.machines.items()}
