"""The models behind the PLC's end of the handshake. Sans-IO: the emulator and the soak both run it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from twin.core.ends import PlcEnd
from twin.core.errors import InputError
from twin.core.signals import Cause, Message, Write
from twin.core.tags import Block, Side, Value, Values
from twin.runtime.plant import Run
from twin.runtime.plant.faults import FORCE, LINK_FAULTS, forced_values
from twin.runtime.simulation.faulty_link import FaultyLink
from twin.runtime.simulation.incidents import Incident
from twin.runtime.simulation.world import World


@dataclass(slots=True)
class _Trouble:
    """A cell's link while it is faulty, and until what was held up has arrived."""

    inward: FaultyLink
    outward: FaultyLink
    faults: list[str] = field(default_factory=list)


class VirtualPlc:
    """``clock`` arguments are the time in which heartbeats are measured: the wall's, when live.

    Link faults strike here, between the handshake and the server, so they are the same on every protocol.
    """

    def __init__(self, run: Run, boot: int, incidents: Iterable[Incident] | None = None) -> None:
        plant = run.plant
        self.world = World(run, self._report, incidents, self._suffer)
        self.ends = {
            name: PlcEnd(plant.layouts[name], boot, plant.links[cell.link].watchdog_seconds)
            for name, cell in plant.cells.items()
        }
        self.stirred: dict[str, None] = dict.fromkeys(self.ends)
        """The cells that may have something to take or to write."""
        self.started = False
        self.down: Counter[str] = Counter()
        """The links whose server should not be running."""
        self.troubled_until = -math.inf
        """When the last fault so far of a link, a tag or the controller is over."""
        self.on_trouble: Callable[[Incident], object] = lambda incident: None
        self._run = run
        self._cell_of = {block: name for name, end in self.ends.items() for block in end.layout.blocks}
        self._forced: dict[Block, dict[int, Value]] = {}
        self._troubles: dict[str, _Trouble] = {}
        self._commands = dict.fromkeys(self.ends, 0)

    def see(self, block: Block, values: Values, clock: float) -> None:
        if block.writer is Side.CONTROLLER:
            name = self._cell_of[block]
            self.stirred[name] = None
            if self._forced:
                values = self._with_forces(block, values)
            if (trouble := self._troubles.get(name)) is None:
                self.ends[name].see(block, values, clock)
            else:
                trouble.inward.put([(block, values)], trouble.faults, self.world.env.now)

    def beat(self, name: str, repeat: bool = True) -> None:
        self.ends[name].beat(self.world.env.now, repeat)
        self.stirred[name] = None

    def scan(self, clock: float) -> None:
        """Check the watchdogs of the stirred cells, and carry out their commands."""
        now = self.world.env.now
        for name in list(self.stirred):
            end, machine = self.ends[name], self.world.machines[name]
            if (trouble := self._troubles.get(name)) is not None:
                trouble.inward.put((), trouble.faults, now)
                for block, values in trouble.inward.take(now):
                    end.see(block, values, clock)
            if (supervised := end.supervised(clock)) != machine.supervised:
                self.started |= supervised
                machine.supervise(supervised)
            if end.owner != end.announced_owner:
                end.beat(now, repeat=False)
            while (command := end.take(now)) is not None:
                self._commands[name] += 1
                machine.command(command)

    def writes(self) -> dict[str, list[Write]]:
        """What each cell has to publish."""
        writes = {name: self.ends[name].writes() for name in self.stirred}
        self.stirred.clear()
        if self._forced or self._troubles:
            return {name: self._as_they_arrive(name, each) for name, each in writes.items()}
        return writes

    def impaired(self, name: str) -> bool:
        """Whether a fault on the cell's link may keep the controller from answering."""
        return name in self._troubles

    def force(self, pattern: str, value: Value | None) -> int:
        """Make the matching tags read as ``value`` to the other side, or with None free them; count them."""
        try:
            places = forced_values((end.layout for end in self.ends.values()), pattern, value)
        except (LookupError, ValueError) as error:
            raise InputError(str(error), place=pattern) from None
        for block, place, cast in places:
            if cast is None:
                self._forced.get(block, {}).pop(place, None)
            else:
                self._forced.setdefault(block, {})[place] = cast
        self._forced = {block: forced for block, forced in self._forced.items() if forced}
        for name in dict.fromkeys(self._cell_of[block] for block, _, _ in places):
            self._republish(name)
        return len(places)

    def observe(self, closely: bool = False) -> dict[str, Any]:
        """The ground truth that a soak judges, as JSON values. ``closely`` adds the work left undone."""
        world = self.world
        cells = {
            name: {
                "supervised": machine.supervised,
                "late": machine.late + self.ends[name].late,
                "progress": self._commands[name] if machine.delivered is None else machine.delivered,
                "undone": world.undone(name) if closely else "",
            }
            for name, machine in world.machines.items()
        }
        return {
            "time": world.env.now,
            "troubled_until": world.env.now if self._troubles else self.troubled_until,
            "faults": dict(world.injected),
            "violations": [asdict(violation) for violation in world.violations()],
            "cells": cells,
        }

    def _as_they_arrive(self, name: str, writes: list[Write]) -> list[Write]:
        writes = [(block, self._with_forces(block, values)) for block, values in writes]
        if (trouble := self._troubles.get(name)) is None:
            return writes
        trouble.outward.put(writes, trouble.faults, self.world.env.now)
        writes = trouble.outward.take(self.world.env.now)
        if not trouble.faults and trouble.inward.empty and trouble.outward.empty:
            del self._troubles[name]
            self.troubled_until = max(self.troubled_until, self.world.env.now)
        return writes

    def _with_forces(self, block: Block, values: Values) -> Values:
        if forced := self._forced.get(block):
            return tuple(forced.get(place, value) for place, value in enumerate(values))
        return values

    def _report(self, name: str, message: Message) -> None:
        self.ends[name].report(message, self.world.env.now)
        self.stirred[name] = None

    def _republish(self, name: str) -> None:
        self.ends[name].republish()
        self.beat(name)

    def _suffer(self, incident: Incident) -> None:
        self.troubled_until = max(self.troubled_until, incident.time + incident.seconds)
        if incident.kind == FORCE:
            self.force(incident.target, incident.value)
            self._after(incident.seconds, lambda: self.force(incident.target, None))
        elif incident.kind in LINK_FAULTS:
            self._impair(incident)
        self.on_trouble(incident)

    def _impair(self, incident: Incident) -> None:
        link, random = incident.target, incident.random(self._run.seed)
        names = [name for name, cell in self._run.plant.cells.items() if cell.link == link]
        outage = Counter([link] if incident.kind.endswith("-restart") else [])
        self.down += outage
        for name in names:
            self._troubles.setdefault(name, _Trouble(FaultyLink(random), FaultyLink(random))).faults.append(
                incident.kind
            )
            if incident.kind == "plc-restart":
                self.ends[name].owner = 0
                self.world.machines[name].stop(Cause.NONE, incident.seconds)
            self.stirred[name] = None

        def repair() -> None:
            self.down -= outage
            for name in names:
                self._troubles[name].faults.remove(incident.kind)
                self.stirred[name] = None
                if outage:
                    self._republish(name)

        self._after(incident.seconds, repair)

    def _after(self, seconds: float, action: Callable[[], object]) -> None:
        def act(_: object) -> None:
            action()

        if seconds < math.inf:
            self.world.env.timeout(seconds).callbacks.append(act)
