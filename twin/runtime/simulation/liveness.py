"""Tells a plant that is stuck from one that is slow, by whether goods move on the floor."""

import math

from twin.cells.machine import Violation
from twin.core.durations import format_duration
from twin.runtime.plant import Run
from twin.runtime.simulation.judge import Docket, Judge
from twin.runtime.simulation.world import World

_LONG_MOVE_SHARE = 0.1  # of the patience
_SLOWEST_DRIVE = 0.8
_OVERTAKEN_TIMES, _FEWEST_OVERTAKERS = 3, 100


class Liveness:
    """The time of the longest fault so far, and of all flows, is added to ``patience_seconds``."""

    def __init__(self, run: Run, world: World, judge: Judge, patience_seconds: float) -> None:
        self._world, self._judge, self._patience_seconds = world, judge, patience_seconds
        self._flow_seconds = sum(flow.transport_seconds for flow in run.plant.flows)
        self._ended, self._moved_at, self._busy_until = 0, 0.0, 0.0
        self._most_open = 0

    def look(self) -> Violation | None:
        """Call it while the controller says that it has work."""
        world, judge, now = self._world, self._judge, self._world.env.now
        patience = self._patience_seconds + self._flow_seconds + world.longest_fault_seconds
        self._most_open = max(self._most_open, len(judge.dockets))
        if (ended := judge.ended.total()) != self._ended:
            self._ended, self._moved_at = ended, now
        self._moved_at = max(self._moved_at, *(each.witness.progress_at for each in world.machines.values()))
        if now - self._moved_at > patience * _LONG_MOVE_SHARE:
            self._wait_for_long_moves(now, patience)
        if now > max(self._moved_at, self._busy_until) + patience:
            due = min(judge.dockets.values(), key=lambda docket: docket.order.released, default=None)
            if due is None or due.order.released < now - patience:
                standstill = f"no goods have moved on for {format_duration(self._patience_seconds)}"
                return Violation("liveness", now, f"{standstill}, and {self._describe(due)}")
        oldest = next(iter(judge.dockets.values()), None)
        if oldest is not None and (overtakers := self._starved(oldest, now - patience)):
            return Violation(
                "liveness", now, f"{overtakers:,} orders have ended while {self._describe(oldest)}"
            )
        return None

    def idle_until(self) -> float:
        """When the next order is released, if none is before then."""
        now, soonest = self._world.env.now, math.inf
        for docket in self._judge.dockets.values():
            if (soonest := min(soonest, docket.order.released)) <= now:
                return now
        return now if soonest == math.inf else soonest

    def _wait_for_long_moves(self, now: float, patience: float) -> None:
        """One move may take days. Only those begun soon after the last progress count, so a circle ends."""
        if now - self._moved_at < patience:
            longest = max(each.motion.longest_move_seconds for each in self._world.machines.values())
            if longest > patience * _LONG_MOVE_SHARE:
                self._busy_until = max(self._busy_until, now + longest / _SLOWEST_DRIVE)

    def _starved(self, docket: Docket, long_ago: float) -> int:
        """An order in a long queue waits its turn; one that the queue has passed several times does not."""
        if docket.head is None or docket.opened_at > long_ago:
            return 0  # the orders of a file are all open from the start, so their age says nothing
        ended = self._judge.ended_by_head[docket.head] - docket.ended_before
        if ended <= max(_FEWEST_OVERTAKERS, _OVERTAKEN_TIMES * self._most_open):
            return 0
        visits = self._judge.map.follow(docket.order, docket.head)
        moved = any(t.puts and t.puts[-1][0] > long_ago for visit in visits for t in visit.traces.values())
        return 0 if moved else ended

    def _describe(self, docket: Docket | None) -> str:
        if docket is None:
            return "the controller has no order open, but neither ends the run nor begins an order"
        lack = self._judge.waits_for(docket) or "its goods have all left, and the controller does not say so"
        return f"order {docket.order.id} waits: {lack}"
