"""Runs the equipment against the wall's clock, and exchanges its image with the PLC.

The plant's clock starts when the PLC is first heard. A short delay of this process is made up for. After a
longer one the clock slips, since the PLC would see a pulse cut short, and the lapse goes on record: what goes
wrong soon afterwards may not be the PLC's fault.
"""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

from simpy import Environment

from plc_emulators.raw_io.floor import Floor
from plc_emulators.raw_io.inputs import FLICKER_SECONDS
from plc_emulators.raw_io.wires import wire_for
from twin.cells.machine import Violation
from twin.cells.motion import Motion, Steps
from twin.core.errors import InputError, suggest
from twin.core.tags import Block, Value, Values
from twin.runtime.plant import Run
from twin.runtime.plant.raw_io import RawIo, can_strike
from twin.runtime.simulation.incidents import Incident, schedule

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.02
_LEAST_LAPSE_SECONDS, _LAPSE_SECONDS = 0.02, 0.1
_TRACE_SECONDS, _TRACE_ENTRIES = 20.0, 20_000
_VIOLATIONS_KEPT = 100


class Lapse(NamedTuple):
    time: float
    seconds: float


class IoEmulator:
    """In ``lockstep`` the clock ignores the wall, and moves one interval each time that the PLC writes."""

    def __init__(
        self, run: Run, io: RawIo, speed: float = 1.0, lockstep: bool = False, strict: bool = False
    ) -> None:
        self.run, self.io, self.speed, self.lockstep = run, io, speed, lockstep
        self.env = Environment()
        self.motion = Motion(self.env)
        self.floors = {
            name: Floor(run.setups[name], image, self.motion, partial(self.violate, name), self._note, strict)
            for name, image in io.images.items()
        }
        self.violations: list[Violation] = []
        self.before_violation: list[dict[str, Value]] = []
        """The last seconds in which anything changed, before the first one."""
        self.injected: Counter[str] = Counter()
        self.started, self.began_at = False, 0.0
        self.heard_at = dict.fromkeys(io.links, 0.0)
        self.lapses, self.longest_lapse_seconds, self.slipped_seconds = 0, 0.0, 0.0
        self.lapse_before: dict[Violation, Lapse | None] = {}
        self._last_lapse: Lapse | None = None
        self._wires = {link: wire_for(addresses) for link, addresses in io.links.items()}
        self._floor_of = {block: floor for floor in self.floors.values() for block in floor.outputs}
        self._written = {block: block.zeros for block in self._floor_of}
        self._changes: list[tuple[Block, Values]] = []
        self._heard: set[str] = set()
        self._scans = dict.fromkeys(io.links, 0)
        self._last_blocks = {addresses.outputs[-1]: link for link, addresses in io.links.items()}
        # Time, subject and value in turn. Tuples would pile up unsearched, since each new one frees an old
        # one, until a burst of edges set the garbage collector on them all.
        self._trace: deque[Any] = deque(maxlen=3 * _TRACE_ENTRIES)
        gap = min(cell.gap_m / span.speed_m_per_s for cell in io.cells.values() for span in cell.spans)
        self._tolerance_seconds = max(_LEAST_LAPSE_SECONDS, min(_LAPSE_SECONDS, gap / 2))
        self._paced_at = time.monotonic()
        self._wake = asyncio.Event()

    async def start(self) -> None:
        for link, wire in self._wires.items():
            await wire.start(self.see, partial(self.hear, link))

    async def stop(self) -> None:
        for wire in self._wires.values():
            await wire.stop()

    def wake(self) -> None:
        self._wake.set()

    async def scan_until(self, plant_seconds: float) -> None:
        """Time counts from now until the PLC is heard, and then from 0 again."""
        loop, on_at = asyncio.get_running_loop(), time.monotonic()
        while (self.env.now if self.started else (time.monotonic() - on_at) * self.speed) < plant_seconds:
            self._wake.clear()
            self.scan(time.monotonic())
            for link, wire in self._wires.items():
                await wire.publish(
                    [each for name in self.io.cells_on(link) for each in self.floors[name].writes()]
                )
            timer = loop.call_later(self._rest_seconds(), self._wake.set)
            await self._wake.wait()
            timer.cancel()

    def scan(self, clock: float) -> None:
        """Bring the plant up to ``clock``, and let it obey what the PLC has written."""
        if not self.started and self._heard:
            self._begin(clock)
        if not self.started:
            return
        if not self.lockstep:
            self._pace(clock)
        changes, self._changes = self._changes, []
        for block, values in changes:
            self._floor_of[block].obey(block, values)
        self._watch()
        scans = min(self._scans.values()) if self.lockstep else 0
        self._scans = {link: count - scans for link, count in self._scans.items()}
        self._advance(scans * min(each.config.interval_seconds for each in self.io.links.values()))

    def force(self, tag: str, value: object) -> None:
        """None ends it."""
        if (floor := self.floors.get(cell := tag.partition(".")[0])) is None:
            raise InputError(f"there is no cell {cell!r:.80} with raw I/O; {suggest(cell, self.floors)}")
        floor.inputs.force(tag, value)
        self._note(tag, "no longer forced" if value is None else "forced")
        self.wake()

    def violate(self, cell: str, check: str, detail: str) -> None:
        now = self.env.now
        if not self.violations:
            entries = zip(*[iter(self._trace)] * 3, strict=True)
            recent = (each for each in entries if each[0] >= self._trace[-3] - _TRACE_SECONDS)
            self.before_violation = [
                {"time": round(at, 3), "tag": tag, "value": value} for at, tag, value in recent
            ]
        if len(self.violations) < _VIOLATIONS_KEPT:
            self.violations.append(Violation(check, now, f"{cell}: {detail}"))
            self.lapse_before[self.violations[-1]] = self._last_lapse

    def summary(self) -> dict[str, Any]:
        for floor in self.floors.values():
            floor.equipment.count()
        return {
            "ok": not self.violations,
            "plant_seconds": self.env.now,
            "plc_heard": self.started,
            "slipped_seconds": self.slipped_seconds,
            "behind": {"times": self.lapses, "longest_seconds": self.longest_lapse_seconds},
            "violations": [
                {**asdict(each), "last_lapse": (lapse := self.lapse_before[each]) and lapse._asdict()}
                for each in self.violations
            ],
            "faults": dict(sorted(self.injected.items())),
            "cells": {
                name: {"exits": dict(floor.checks.exits), "totes_delivered": sum(floor.checks.exits.values())}
                for name, floor in self.floors.items()
            },
        }

    def _note(self, subject: str, value: Value) -> None:
        self._trace.extend((self.env.now, subject, value))

    def see(self, block: Block, values: Values) -> None:
        if values != self._written[block]:
            self._written[block] = values
            self._changes.append((block, values))
            self._wake.set()
        if self.lockstep and block in self._last_blocks:
            self._scans[self._last_blocks[block]] += 1
            self._wake.set()

    def hear(self, link: str) -> None:
        self._heard.add(link)

    def _begin(self, clock: float) -> None:
        self.started, self.began_at, self._paced_at = True, clock, clock
        for floor in self.floors.values():
            floor.feed.flow()
        self.env.process(self._suffer(schedule(self.run.plant, self.run.seed, self.run.duration_seconds)))

    def _pace(self, clock: float) -> None:
        wanted, self._paced_at = (clock - self._paced_at) * self.speed, clock
        late = wanted - min(self.env.peek() - self.env.now, _TICK_SECONDS * self.speed)
        # A flicker that we draw out would pass the PLC's filter.
        flickering = any(floor.inputs.inverted for floor in self.floors.values())
        if late > (FLICKER_SECONDS if flickering else self._tolerance_seconds):
            self.lapses += 1
            self._last_lapse = Lapse(self.env.now, late / self.speed)
            self.longest_lapse_seconds = max(self.longest_lapse_seconds, late / self.speed)
            self.slipped_seconds += late / self.speed
            self._note("the emulator", f"fell {1000 * late / self.speed:.0f} ms behind")
            wanted -= late
        self._advance(wanted)

    def _advance(self, seconds: float) -> None:
        env = self.env
        if env.now + seconds > env.now:
            env.run(until=env.now + seconds)
        while env.peek() <= env.now:
            env.step()

    def _watch(self) -> None:
        for link, addresses in self.io.links.items():
            limit, heard = addresses.config.watchdog_seconds, link in self._heard
            if heard:
                self.heard_at[link] = self.env.now
            silent = 0 < limit * self.speed < self.env.now - self.heard_at[link]
            for floor in (self.floors[name] for name in self.io.cells_on(link)):
                if heard and not floor.powered:
                    floor.power(True)
                    self._note("the PLC", "is heard")
                elif silent and floor.powered:
                    floor.power(False)
                    self._note("the PLC", "is silent")
                    log.warning(
                        "%s: the PLC has been silent for %g s, so the motors are off", floor.name, limit
                    )
        self._heard.clear()

    def _rest_seconds(self) -> float:
        if self.lockstep or not self.started:
            return _TICK_SECONDS
        due = self._paced_at + min((self.env.peek() - self.env.now) / self.speed, _TICK_SECONDS)
        return max(0.0, due - time.monotonic())

    def _suffer(self, incidents: Iterable[Incident]) -> Steps:
        for incident in incidents:
            if incident.target in self.floors and can_strike(incident.kind):
                yield self.env.timeout(incident.time - self.env.now)
                self.floors[incident.target].suffer(
                    incident.kind, incident.seconds, incident.random(self.run.seed)
                )
                self.injected[incident.kind] += 1
