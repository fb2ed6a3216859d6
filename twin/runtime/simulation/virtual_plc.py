"""The models behind the PLC's end of the handshake. Sans-IO: the emulator and the soak both run it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from random import Random
from typing import Any

from twin.core.ends import PlcEnd
from twin.core.errors import InputError
from twin.core.signals import Message, Write
from twin.core.tags import Block, Side, Value, Values
from twin.runtime.plant import Run
from twin.runtime.plant.faults import BENCH_FAULTS, WMS_FAULTS, forced_values
from twin.runtime.simulation.faulty_link import FaultyLink
from twin.runtime.simulation.incidents import Incident
from twin.runtime.simulation.world import World

AIMING_SECONDS = 30.0
"""The longest that a fault waits for its bad moment."""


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
        self.run = run
        self.boots: dict[str, int] = {}
        self.world = World(run, self._report, incidents, self._suffer)
        if run.orders is not None:
            self.world.judge_orders(run)
        self.ends = {name: self.new_end(name, boot) for name in plant.cells}
        self.stirred: dict[str, None] = dict.fromkeys(self.ends)
        """The cells that may have something to take or to write."""
        self.started = False
        self.down: Counter[str] = Counter()
        """The links whose server should not be running."""
        self.troubled_until = -math.inf
        """When the last fault so far of a link, a tag or the controller is over."""
        self.on_trouble: Callable[[Incident], object] = lambda incident: None
        self.taps: dict[Block, Callable[[Block, Values], None]] = {}
        """Each sees what the controller writes to its block, before any fault does."""
        self._cell_of = {block: name for name, end in self.ends.items() for block in end.layout.blocks}
        self._forced: dict[Block, dict[int, Value]] = {}
        self._troubles: dict[str, _Trouble] = {}
        self._commands = dict.fromkeys(self.ends, 0)
        self._aiming: list[Incident] = []
        self._first_writes: dict[str, list[Write]] = {}

    def new_end(self, name: str, boot: int) -> PlcEnd:
        plant, self.boots[name] = self.run.plant, boot
        return PlcEnd(plant.layouts[name], boot, plant.links[plant.cells[name].link].watchdog_seconds)

    def see(self, block: Block, values: Values, clock: float) -> None:
        if block.writer is Side.CONTROLLER:
            if block in self.taps:
                self.taps[block](block, values)
            name = self._cell_of[block]
            if self._aiming and self.is_command(block):
                for incident in [each for each in self._aiming if name in self.cells_on(each.target)]:
                    self._strike_aimed(incident)
            if self._forced:
                values = self._with_forces(block, values)
            if (trouble := self._troubles.get(name)) is None:
                end = self.ends[name]
                end.see(block, values, clock)
                if block in end.outbox.by_ack and end.outbox.idle:
                    return  # no report was waiting for that slot
            else:
                trouble.inward.put([(block, values)], trouble.faults, self.world.env.now)
            self.stirred[name] = None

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
        # A server that has just started shows nothing of its former life, however bad the link is.
        fresh = self._first_writes and {
            name: blank + writes.pop(name, []) for name, blank in self._first_writes.items()
        }
        if self._forced or self._troubles:
            writes = {name: self._as_they_arrive(name, each) for name, each in writes.items()}
        if fresh:
            self._first_writes.clear()
            writes |= fresh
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
            self.republish(name)
        return len(places)

    def observe(self, closely: bool = False) -> dict[str, Any]:
        """The ground truth that a soak judges, as JSON values. ``closely`` adds the work left undone."""
        world = self.world
        cells = {
            name: {
                "supervised": machine.supervised,
                "late": machine.late + self.ends[name].late,
                "stood_seconds": world.env.now - machine.motion.now,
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

    def _suffer(self, incident: Incident) -> None:
        if incident.kind in BENCH_FAULTS:
            if incident.kind not in WMS_FAULTS:
                self.troubled_for(incident.seconds)
            self.on_trouble(incident)
        elif incident.when is None:
            self._strike(incident)
        else:
            self._aiming.append(incident)
            self.after(AIMING_SECONDS, lambda: self._strike_aimed(incident))

    def _strike_aimed(self, incident: Incident) -> None:
        if incident in self._aiming:
            self._aiming.remove(incident)
            self._strike(incident)

    def _strike(self, incident: Incident) -> None:
        self.troubled_for(incident.seconds)
        incident.strike(self)
        self.on_trouble(incident)

    # What faults are made of

    @property
    def aiming(self) -> bool:
        """Whether a fault is waiting for its bad moment."""
        return bool(self._aiming)

    def cells_on(self, link: str) -> list[str]:
        return [name for name, cell in self.run.plant.cells.items() if cell.link == link]

    def is_command(self, block: Block) -> bool:
        return block in self.ends[self._cell_of[block]].inbox.by_block

    def troubled_for(self, seconds: float) -> None:
        """Late answers are excused for this long."""
        self.troubled_until = max(self.troubled_until, self.world.env.now + seconds)

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        def act(_: object) -> None:
            action()

        if seconds < math.inf:
            self.world.env.timeout(seconds).callbacks.append(act)

    def impair(self, link: str, how: str, seconds: float, random: Random) -> None:
        """``how`` is one of the ways in which a :class:`FaultyLink` misbehaves."""
        names = self.cells_on(link)
        for name in names:
            trouble = self._troubles.setdefault(name, _Trouble(FaultyLink(random), FaultyLink(random)))
            trouble.faults.append(how)
            self.stirred[name] = None

        def repair() -> None:
            for name in names:
                self._troubles[name].faults.remove(how)
                self.stirred[name] = None

        self.after(seconds, repair)

    def take_down(
        self, link: str, seconds: float, random: Random, then: Callable[[str], object] = lambda name: None
    ) -> None:
        """Stop the link's server. ``then`` is called for each of its cells, just before it is back."""
        self.down[link] += 1
        self.impair(link, "silence", seconds, random)

        def come_back() -> None:
            self.down -= Counter([link])
            for name in self.cells_on(link):
                then(name)
                self.republish(name)

        self.after(seconds, come_back)

    def replace_end(self, name: str, end: PlcEnd) -> None:
        """The PLC has lost its memory: its slots are blank, and what was under way is gone."""
        end.late = self.ends[name].late  # the judge's count of late answers must not go back
        self.ends[name] = end
        self._first_writes[name] = [
            (slot, (*slot.zeros[:-1], sender.done))
            for sender in end.outbox.senders.values()
            for slot in sender.blocks.slots
        ]
        if (trouble := self._troubles.get(name)) is not None:
            trouble.inward.forget()
            trouble.outward.forget()

    def republish(self, name: str) -> None:
        self.ends[name].republish()
        self.beat(name)
