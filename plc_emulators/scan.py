"""The scan cycle: take commands, run the models up to the paced time, publish."""

import asyncio
import math
import random
import time
from dataclasses import asdict
from functools import partial
from typing import Any, Protocol, runtime_checkable

from plc_emulators.serving import servers_of
from twin.core.signals import Write
from twin.core.tags import Block, Values
from twin.runtime.plant import Run
from twin.runtime.simulation.virtual_plc import VirtualPlc

_STATUS_PLANT_SECONDS = 2.0  # the controller's timers run on the time in our status
_FASTEST_STATUS_SECONDS = 0.02
_LEEWAY = 0.25  # of a deadline
_UNHEARD_PLANT_SECONDS = 40.0  # well within any cell's time-outs


@runtime_checkable
class Queueing(Protocol):
    """A server whose commands come one at a time, so that no head announces those that wait."""

    def caught_up(self) -> bool: ...


class Emulator:
    """The PLC's clock runs at ``speed`` times the wall's. The plant stands still until a controller comes.

    If this process falls behind, the clock slips and the slip is counted. Catching up would run through
    deadlines that the controller had no chance to meet. In ``lockstep`` it also waits for the controller.
    """

    def __init__(self, run: Run, speed: float = 1.0, lockstep: bool = False) -> None:
        plant = run.plant
        self.run, self.speed, self.lockstep = run, speed, lockstep
        self.plc = VirtualPlc(run, boot=random.SystemRandom().randrange(1, 2**31))
        self.servers = servers_of(run)
        self.slipped_seconds = 0.0
        self._leeway = {name: cell.deadline_seconds * _LEEWAY for name, cell in plant.cells.items()}
        self._stride = min(self._leeway.values())
        self._heartbeat_at = dict.fromkeys(self.servers, 0.0)
        self._status_at = self._status_time = self._heard_time = 0.0
        self._paced_at: float | None = None
        bare = (getattr(server, "inner", server) for server in self.servers.values())
        self._queueing = [server for server in bare if isinstance(server, Queueing)]
        self._outages: set[str] = set()
        self._wake = asyncio.Event()

    async def start(self, *links: str) -> None:
        """Start the servers of ``links``, or all of them."""
        for link in links or self.servers:
            await self.servers[link].start(self._see, partial(self._republish, link))

    async def stop(self, *links: str) -> None:
        for link in links or self.servers:
            await self.servers[link].stop()

    def wake(self) -> None:
        self._wake.set()

    async def scan_until_over(self) -> None:
        env, loop = self.plc.world.env, asyncio.get_running_loop()
        on_at, idle_seconds = time.monotonic(), 0.0
        while (env.now if self.plc.started else idle_seconds) < self.run.duration_seconds:
            self._wake.clear()
            clock = time.monotonic()
            if not self.plc.started:
                idle_seconds = round((clock - on_at) * self.speed, 3)
                for end in self.plc.ends.values():
                    end.idle_seconds = idle_seconds
            if self.lockstep:
                self.plc.scan(clock)  # an ack frees the clock, so the answer that came with it goes first
            waiting = self._pace(clock)
            self._beat(clock)
            self.plc.scan(clock)
            await self._follow_outages()
            await self._publish()
            timer = loop.call_later(self._rest_seconds(waiting), self._wake.set)
            await self._wake.wait()
            timer.cancel()

    def summary(self, drained: bool = False) -> dict[str, Any]:
        world = self.plc.world
        world.finish(drained)
        violations = [asdict(violation) for violation in world.violations()]
        return {
            "ok": not violations,
            "plant_seconds": world.env.now,
            "slipped_seconds": self.slipped_seconds,
            "violations": violations,
            "cells": world.kpis(),
        }

    def _see(self, block: Block, values: Values) -> None:
        self.plc.see(block, values, time.monotonic())
        self._heard_time = self.plc.world.env.now
        self._wake.set()

    def _republish(self, link: str) -> None:
        for name in self._cells_on(link):
            self.plc.ends[name].republish()
            self.plc.beat(name)
        self._wake.set()

    def _cells_on(self, link: str) -> list[str]:
        return [name for name, cell in self.run.plant.cells.items() if cell.link == link]

    def _pace(self, clock: float) -> bool:
        """Run the models up to now. True if they are waiting for the controller."""
        world = self.plc.world
        if self._paced_at is None:
            return True
        wanted = (clock - self._paced_at) * self.speed
        self._paced_at = clock
        # A quiet spell may be crossed in one step: no deadline runs before the next event.
        quiet = world.env.peek() - world.env.now
        room = self._room_seconds() if self.lockstep else math.inf
        step = min(wanted, quiet + self._stride, room)
        self.slipped_seconds += (wanted - step) / self.speed
        world.run_until(min(world.env.now + step, self.run.duration_seconds))
        while world.env.peek() <= world.env.now:
            world.env.step()
        return room <= step

    def _room_seconds(self) -> float:
        """The clock waits for reports to be taken, for announced commands, and for a sign of life."""
        now, room = self.plc.world.env.now, math.inf
        if not all(server.caught_up() for server in self._queueing):
            return 0.0
        for name, end in self.plc.ends.items():
            if not end.owner or self.plc.impaired(name):
                continue
            room = min(room, self._heard_time + _UNHEARD_PLANT_SECONDS - now if end.inbox.idle else 0.0)
            if (awaited := end.awaited_seconds(now)) >= 0:
                room = min(room, self._leeway[name] - awaited)
        return max(0.0, room)

    def _beat(self, clock: float) -> None:
        now = self.plc.world.env.now
        if clock >= self._status_at and now - self._status_time >= _STATUS_PLANT_SECONDS:
            self._status_at, self._status_time = clock + _FASTEST_STATUS_SECONDS, now
            for name in self.plc.ends:
                self.plc.beat(name, repeat=False)
        for link, due in self._heartbeat_at.items():
            if clock >= due:
                self._heartbeat_at[link] = clock + self.run.plant.links[link].heartbeat_seconds
                self._status_time = now
                for name in self._cells_on(link):
                    self.plc.beat(name)

    async def _follow_outages(self) -> None:
        """A restart among the plant's faults really stops the server."""
        for link in self._outages ^ set(self.plc.down):
            await (self.stop(link) if link in self.plc.down else self.start(link))
            self._outages ^= {link}

    async def _publish(self) -> None:
        by_link: dict[str, list[Write]] = {}
        for name, writes in self.plc.writes().items():
            by_link.setdefault(self.run.plant.cells[name].link, []).extend(writes)
        for link, writes in by_link.items():
            if writes:
                await self.servers[link].publish(writes)

    def _rest_seconds(self, waiting: bool) -> float:
        env, clock = self.plc.world.env, time.monotonic()
        if self._paced_at is None and self.plc.started:
            self._paced_at, waiting = clock, False
        due = min(self._heartbeat_at.values())
        if self._paced_at is not None and not waiting:
            next_event = self._paced_at + (env.peek() - env.now) / self.speed
            status = self._paced_at + (self._status_time + _STATUS_PLANT_SECONDS - env.now) / self.speed
            due = min(due, next_event, max(status, self._status_at))
        return max(0.0, due - clock)
