"""The controller and the PLC in one process and in virtual time, with all that runs live but the sockets.

Two economies make a month affordable. While nothing is wrong every heartbeat would arrive, so none is sent,
and the watchdogs' clock stands still. And unless a journal is asked for, one is kept only for the minutes
before the controller is killed: a recovery reads no further back than its last snapshot.
"""

import gc
import math
from collections.abc import Iterable
from itertools import tee
from pathlib import Path
from random import Random

from twin.core.tags import Block, Values
from twin.runtime import recovery
from twin.runtime.controller import Controller
from twin.runtime.journal.entries import adapter
from twin.runtime.journal.file import Journal
from twin.runtime.plant import Run
from twin.runtime.plant.faults import CONTROLLER_RESTART
from twin.runtime.simulation.incidents import Incident
from twin.runtime.simulation.virtual_plc import VirtualPlc
from twin.runtime.soak.verdicts import Failed

_BOOT, _CONTROLLER_ID = 1, 1
_JOURNAL_LEAD_SECONDS = 900.0
_FLOW_STATUS_SECONDS = 10.0  # a cell learns of room downstream when its PLC next speaks


class Bench:
    """``folder`` takes the short journals; with ``journal``, the whole run is recorded there."""

    def __init__(self, run: Run, incidents: Iterable[Incident], folder: Path, journal: Path | None) -> None:
        self._run, self._folder, self._whole_journal = run, folder, journal
        incidents, self._ahead = tee(incidents)
        self._seen_ahead = next(self._ahead, None)
        self._restart_at = -math.inf  # the latest that we have seen coming
        self.plc = VirtualPlc(run, _BOOT, incidents)
        self.plc.on_trouble = self._trouble_begins
        self.controller = Controller(run)
        self.exchanges = 0
        self._drivers = recovery.drivers_for(self.controller, _CONTROLLER_ID)
        self._journal: Journal | None = None
        self._journal_path: Path | None = None
        self._death: tuple[Random, float] | None = None  # at its next write; and for how long
        self._dead_until: float | None = None

        links = {name: run.plant.links[cell.link] for name, cell in run.plant.cells.items()}
        self._latency_seconds = max(link.interval_seconds for link in links.values())
        self._heartbeat_seconds = min(link.heartbeat_seconds for link in links.values())
        self._silence_seconds = {name: link.silence_seconds for name, link in links.items()}
        self._tags: dict[str, dict[Block, Values]] = {name: {} for name in links}  # as the servers hold them
        self._connected = dict.fromkeys(links, False)
        self._clock = 0.0
        self._heard_at = dict.fromkeys(links, 0.0)
        self._heartbeat_at = 0.0
        self._status_at = 0.0 if run.plant.flows else math.inf
        for end in self.plc.ends.values():
            end.republish()

    @property
    def finished(self) -> bool:
        return self._heartbeat_at == math.inf and self.controller.finished

    def run_until(self, until: float) -> None:
        plc, world, env = self.plc, self.plc.world, self.plc.world.env
        self._keep_journal(until)
        stirred, peek, step = plc.stirred, env.peek, env.step
        while env.now < until:
            due = min(self._heartbeat_at, self._timer_at(), until)
            while not stirred and peek() <= min(due, self._heartbeat_at):
                step()
            due = min(due, self._heartbeat_at)
            world.run_until(min(due, env.now + self._latency_seconds) if stirred else due)
            if env.now >= self._heartbeat_at:
                self._heartbeat()
            elif env.now >= due:
                self._tell_the_time()
            self._exchange()
        self.controller.flush()

    def close(self) -> None:
        if self._journal is not None:
            self._journal.flush()
            self._journal.close()
            self._journal = None

    # The wire

    def _exchange(self) -> None:
        plc, clock = self.plc, self._clock
        while plc.stirred:
            plc.scan(clock)
            for name, writes in plc.writes().items():
                if not writes:
                    continue
                self._tags[name].update(writes)
                if self._connected[name]:
                    end = self._drivers[name].end
                    for block, values in writes:
                        end.see(block, values)
                        if block is end.layout.plc:
                            self._heard_at[name] = clock
                    self._answer(name)

    def _answer(self, name: str) -> None:
        driver = self._drivers[name]
        driver.pump()
        self.exchanges += 1
        writes = driver.end.writes()
        if self._death is not None and writes:
            random, seconds = self._death
            del writes[random.randint(0, len(writes)) :]
            self._die(seconds)
        for block, values in writes:
            self.plc.see(block, values, self._clock)

    # Time

    def _timer_at(self) -> float:
        """The controller's timers run on the time in the PLC's status, which counts whole milliseconds."""
        if self._heartbeat_at < math.inf:
            return math.inf
        due = min(map(self.controller.wake_at, self.controller.cells.values()))
        return min(self._status_at, max(due, self.plc.world.env.now) + 0.001)

    def _tell_the_time(self) -> None:
        now = self.plc.world.env.now
        to_all = now >= self._status_at
        if to_all:
            self._status_at = now + _FLOW_STATUS_SECONDS
        for name, cell in self.controller.cells.items():
            if to_all or self.controller.wake_at(cell) <= now:
                self.plc.beat(name, repeat=False)

    def _trouble_begins(self, incident: Incident) -> None:
        self._heartbeat_at = min(self._heartbeat_at, self.plc.world.env.now)
        if incident.kind == CONTROLLER_RESTART and self._dead_until is None:
            self._death = incident.random(self._run.seed), incident.seconds

    def _heartbeat(self) -> None:
        plc, now = self.plc, self.plc.world.env.now
        self._clock += self._heartbeat_seconds
        if self._dead_until is not None and now >= self._dead_until:
            self._recover()
        for name in plc.ends:
            plc.beat(name)
            if self._dead_until is None:
                self._mind_the_connection(name)
            if self._connected[name]:
                self._drivers[name].end.beat()
                self._answer(name)
        self._exchange()
        self._heartbeat_at = math.inf if self._calm(now) else now + self._heartbeat_seconds

    def _calm(self, now: float) -> bool:
        if now <= self.plc.troubled_until or self._death is not None:
            return False
        return all(
            driver.cell.online
            and self._connected[name]
            and self.plc.world.machines[name].supervised
            and not self.plc.impaired(name)
            and not driver.end.outbox.unacknowledged + self.plc.ends[name].outbox.unacknowledged
            for name, driver in self._drivers.items()
        )

    def _mind_the_connection(self, name: str) -> None:
        """As a live connection does: drop it when the server goes or falls silent, and open it anew."""
        driver = self._drivers[name]
        down = driver.cell.config.link in self.plc.down
        if self._connected[name] and (
            down or self._clock - self._heard_at[name] > self._silence_seconds[name]
        ):
            self._connected[name] = False
            driver.disconnect()
            driver.cell.alarm("link", "the connection was lost")
        elif not self._connected[name] and not down:
            self._connected[name], self._heard_at[name] = True, self._clock
            driver.cell.clear("link")
            for block, values in self._tags[name].items():
                driver.end.see(block, values)

    # Death and recovery

    def _restart_is_near(self, until: float) -> bool:
        horizon = until + _JOURNAL_LEAD_SECONDS
        while self._seen_ahead is not None and self._seen_ahead.time < horizon:
            if self._seen_ahead.kind == CONTROLLER_RESTART:
                self._restart_at = self._seen_ahead.time
            self._seen_ahead = next(self._ahead, None)
        return self._restart_at >= self.plc.world.env.now

    def _keep_journal(self, until: float) -> None:
        wanted = self._restart_is_near(until) or self._whole_journal
        if self._death is not None or self._dead_until is not None:
            return
        if wanted and self._journal is None:
            self._journal_path = self._whole_journal or self._folder / "restart.journal"
            self._journal = Journal(self._journal_path, self._run.plant)
            recovery.begin(self._journal, self.controller, "soak", _CONTROLLER_ID)
        elif not wanted and self._journal is not None:
            self.close()
            self.controller.journal = None
            for cell in self.controller.cells.values():
                cell.journal = None
            for file in self._folder.glob("restart.journal*"):
                file.unlink()
            gc.collect()  # a dead controller is full of cycles, and Python is slow to look for old ones

    def _die(self, seconds: float) -> None:
        """At the worst moment: the journal has its decisions, and the wire only some of them."""
        self.close()
        self._death, self._dead_until = None, self.plc.world.env.now + seconds
        self._connected = dict.fromkeys(self._connected, False)

    def _recover(self) -> None:
        assert self._journal_path is not None
        before, self._dead_until = self.controller, None
        self._journal = Journal(self._journal_path, self._run.plant)
        self.controller, self._drivers = recovery.recover(self._journal, self._run)
        self.controller.desk.take_demand_from(before.desk)
        if not before.desk.state.makes_up_orders:
            self.controller.desk.stop_making_up_orders()
        for name, cell in before.cells.items():
            dump = adapter(cell.kind.state).dump_python
            old, new = dump(cell.control.state), dump(self.controller.cells[name].control.state)
            if differing := [key for key in old if old[key] != new[key]]:
                detail = f"{name}: the journal brings back another state; see its {', '.join(differing)}"
                raise Failed("recovery", self.plc.world.env.now, detail)
