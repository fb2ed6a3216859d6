"""The controller and the PLC in one process and in virtual time, with all that runs live but the sockets.

While nothing is wrong every heartbeat would arrive, so none is sent, and the watchdogs' clock stands still.
That makes a month affordable.
"""

import math
from collections.abc import Iterable
from itertools import count, tee
from pathlib import Path

from twin.core.tags import Block, Values
from twin.runtime.controller import Controller
from twin.runtime.plant import Run
from twin.runtime.plant.faults import BENCH_FAULTS, WMS_FAULTS
from twin.runtime.simulation.hearing import claim_of
from twin.runtime.simulation.incidents import Incident
from twin.runtime.simulation.virtual_plc import VirtualPlc
from twin.runtime.soak.host import Death, Host

_BOOT = 1
_TICK_SECONDS = 0.001
_JOURNAL_LEAD_SECONDS = 300.0
_STALEST_SECONDS, _STALEST_SECONDS_IF_FED = 60.0, 1.0
_FLOW_STATUS_SECONDS = 10.0  # a cell learns of room downstream when its PLC next speaks


class Bench:
    """``folder`` takes the short journals; with ``journal``, the whole run is recorded there."""

    def __init__(self, run: Run, incidents: Iterable[Incident], folder: Path, journal: Path | None) -> None:
        incidents, self._ahead = tee(incidents)
        self._seen_ahead = next(self._ahead, None)
        self._restart_at = -math.inf  # the latest that we have seen coming
        self.plc = VirtualPlc(run, _BOOT, incidents)
        self.plc.on_trouble = self._trouble_begins
        self.judge = self.plc.world.judge or self.plc.world.judge_orders(run)
        self.judge.strict = self.judge.timed = True
        self.host = Host(run, self.plc.world, folder, journal)
        self.host.on_event = lambda event: self.judge.hear(claim_of(event, self.controller))
        self.exchanges = self.wms_at_work = 0
        self.changing_keys = False
        self.sessions = count(1)

        links = {name: run.plant.links[cell.link] for name, cell in run.plant.cells.items()}
        self._latency_seconds = max(link.interval_seconds for link in links.values())
        self._heartbeat_seconds = min(link.heartbeat_seconds for link in links.values())
        self._silence_seconds = {name: link.silence_seconds for name, link in links.items()}
        self._tags: dict[str, dict[Block, Values]] = {name: {} for name in links}  # as the servers hold them
        self._connected = dict.fromkeys(links, False)
        self._clock = 0.0
        self._heard_at, self._beaten_at = dict.fromkeys(links, 0.0), dict.fromkeys(links, 0.0)
        self._slack_seconds = {
            name: link.silence_seconds - 2 * link.heartbeat_seconds for name, link in links.items()
        }
        self._stirred = True
        self._behind = dict.fromkeys(links, 0.0)
        self._heartbeat_at = 0.0
        self._status_at = 0.0 if run.plant.flows else math.inf
        for end in self.plc.ends.values():
            end.republish()

    @property
    def controller(self) -> Controller:
        return self.host.controller

    @property
    def finished(self) -> bool:
        return self._heartbeat_at == math.inf and not self.wms_at_work and self.controller.finished

    def run_until(self, until: float) -> None:
        plc, world, env = self.plc, self.plc.world, self.plc.world.env
        self.host.keep_journal(self._restart_is_near(until) or self.wms_at_work > 0)
        stirred, peek, step = plc.stirred, env.peek, env.step
        while not plc.started and peek() <= env.now:
            step()  # faults at time 0 come before the controller
        while env.now < until:
            due = min(self._timer_at(), until)
            while not stirred and (at := peek()) <= due and at <= self._heartbeat_at:
                step()
            now = min(due, self._heartbeat_at, env.now + self._latency_seconds if stirred else math.inf)
            world.run_until(now)
            if now >= self._heartbeat_at:
                self._heartbeat()
            elif now >= due:
                self._tell_the_time()
            self._exchange()
        self.host.flush()

    def rest_until(self, until: float) -> None:
        """For a plant with nothing to do until then."""
        if self._status_at < math.inf:
            self._status_at = until
        self.run_until(until)

    def close(self) -> None:
        self.host.close()

    def stir(self) -> None:
        """Have every cell look for work."""
        self._heartbeat_at, self._stirred = min(self._heartbeat_at, self.plc.world.env.now), True

    def catch_up(self) -> None:
        """Call it before giving the controller work. In calm, an idle cell has not been told the time."""
        if self._heartbeat_at == math.inf:
            for name in self.plc.ends:
                self.plc.beat(name, repeat=False)
            self._exchange()

    def kill(self, death: Death, incident: Incident | None = None) -> None:
        """One that is dying already dies again when it is back. ``incident`` is the fault to count."""
        if self.host.doom(death):
            self.stir()
        elif incident is not None:
            self.plc.world.injected[incident.kind] -= 1

    # The wire

    def _exchange(self) -> None:
        plc, clock = self.plc, self._clock
        nothing_came = self._heartbeat_at == math.inf  # in calm, each exchange leaves nothing to take
        while plc.stirred:
            if not nothing_came:
                plc.scan(clock)
            nothing_came = False
            for name, writes in plc.writes().items():
                if not writes:
                    continue
                self._tags[name].update(writes)
                if self._connected[name]:
                    end = self.host.drivers[name].end
                    for block, values in writes:
                        end.see(block, values)
                        if block is end.layout.plc:
                            self._heard_at[name] = clock
                    # While all is calm, an ack that makes room for no command needs no answer.
                    only_an_ack = len(writes) == 1 and block in end.outbox.by_ack and end.outbox.idle
                    if not only_an_ack or self._heartbeat_at < math.inf:
                        self._answer(name)

    def _answer(self, name: str) -> None:
        host = self.host
        driver = host.drivers[name]
        if host.deaths:
            host.before_deciding()
        driver.pump()
        self.exchanges += 1
        writes = driver.end.writes()
        if host.deaths and writes and self._is_the_moment(host.deaths[0], [block for block, _ in writes]):
            death = host.deaths[0]
            del writes[int(death.share_sent * (len(writes) + 1)) :]
            host.die()
            self.plc.troubled_for(death.seconds)
            self._connected = dict.fromkeys(self._connected, False)
        host.tell()
        for block, values in writes:
            self.plc.see(block, values, self._clock)

    def _is_the_moment(self, death: Death, blocks: list[Block]) -> bool:
        now = self.plc.world.env.now
        return now >= death.at and (now >= death.aimed_until or any(map(self.plc.is_command, blocks)))

    # Time

    def _timer_at(self) -> float:
        """The controller's timers run on the time in the PLC's status, which counts whole milliseconds."""
        if self._heartbeat_at < math.inf:
            return math.inf
        controller, soonest = self.host.controller, self._status_at
        for name, cell in controller.cells.items():
            if (due := controller.wake_at(cell) + self._behind[name]) < soonest:
                soonest = min(soonest, max(due, self.plc.world.env.now) + _TICK_SECONDS)
        return soonest

    def _tell_the_time(self) -> None:
        now = self.plc.world.env.now
        if for_flows := now >= self._status_at:
            self._status_at = now + _FLOW_STATUS_SECONDS
        told = [
            name
            for name in self.plc.ends
            if self._timer_is_due(name) or (for_flows and self._awaits_orders(name))
        ]
        for name in told:
            self.plc.beat(name, repeat=False)
        self._exchange()
        self._compare_clocks(told)

    def _awaits_orders(self, name: str) -> bool:
        """A cell is given orders at its own time, so that must not go stale while some may come."""
        desk, cell = self.controller.desk, self.controller.cells[name]
        stale_seconds = self.plc.world.env.now - self._behind[name] - cell.record.now
        if name not in desk.routes.heads:
            return stale_seconds > _STALEST_SECONDS_IF_FED
        if stale_seconds > _STALEST_SECONDS:
            return True
        if desk.held_back(name):
            return bool(desk.state.stations[name].queue)
        return desk.next_for(name, -math.inf, cell.control.hungry) is not None

    def _timer_is_due(self, name: str) -> bool:
        controller = self.host.controller
        return controller.wake_at(controller.cells[name]) + self._behind[name] <= self.plc.world.env.now

    def _compare_clocks(self, names: Iterable[str]) -> None:
        """For cells that have just been told the time. After a PLC's restart, theirs is not the models'."""
        for name in names:
            behind = self.plc.world.env.now - self.controller.cells[name].record.now
            self._behind[name] = behind if abs(behind) > _TICK_SECONDS else 0.0

    def _trouble_begins(self, incident: Incident) -> None:
        if incident.kind in BENCH_FAULTS:
            incident.strike(self)
        else:
            self.stir()

    def _heartbeat(self) -> None:
        plc, now = self.plc, self.plc.world.env.now
        self._clock += self._heartbeat_seconds
        if self.host.dead_until is not None and now >= self.host.dead_until:
            self.host.recover()
            plc.troubled_for(0.0)
        everyone, self._stirred = self._stirred or not self.host.sound, False
        for name in plc.ends:
            if not everyone and self._may_skip_a_beat(name):
                continue
            plc.beat(name)
            self._beaten_at[name] = self._clock
            if self.host.dead_until is None:
                self._mind_the_connection(name)
            if self._connected[name]:
                self.host.drivers[name].end.beat()
                self._answer(name)
        self._exchange()
        self._heartbeat_at = math.inf if self._calm(now) else now + self._heartbeat_seconds
        if self._heartbeat_at == math.inf:
            self._compare_clocks(plc.ends)

    def _calm(self, now: float) -> bool:
        return now > self.plc.troubled_until and self.host.sound and all(map(self._is_calm, self.plc.ends))

    def _is_calm(self, name: str) -> bool:
        driver = self.host.drivers[name]
        return (
            driver.cell.online
            and self._connected[name]
            and self.plc.world.machines[name].supervised
            and not self.plc.impaired(name)
            and not driver.end.outbox.unacknowledged + self.plc.ends[name].outbox.unacknowledged
        )

    def _may_skip_a_beat(self, name: str) -> bool:
        """While another link is in trouble, a calm one beats only as often as its watchdogs need."""
        return (
            self._clock - self._beaten_at[name] < self._slack_seconds[name]
            and self.plc.world.env.now <= self.plc.troubled_until
            and self._is_calm(name)
            and not (self.host.drivers[name].end.in_doubt or self._timer_is_due(name))
        )

    def _mind_the_connection(self, name: str) -> None:
        """As a live connection does: drop it when the server goes or falls silent, and open it anew."""
        driver = self.host.drivers[name]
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
        elif self._connected[name] and not driver.end.ready:
            for block in driver.end.unread():  # the PLC has restarted behind an open connection
                driver.end.see(block, self._tags[name].get(block, block.zeros))

    def _restart_is_near(self, until: float) -> bool:
        horizon = until + _JOURNAL_LEAD_SECONDS
        while self._seen_ahead is not None and self._seen_ahead.time < horizon:
            if self._seen_ahead.kind in BENCH_FAULTS and self._seen_ahead.kind not in WMS_FAULTS:
                self._restart_at = self._seen_ahead.time
            self._seen_ahead = next(self._ahead, None)
        return self._restart_at >= self.plc.world.env.now
