"""Totes on belts. The equipment does what its outputs say, right or wrong, and has no logic of its own.

          entry eye                                   end eye, stop
    point ====|==========[]=====[]=============[][][]=|= point

A tote is on the belt that its front is on, and a point has no length.

- A belt accumulates: totes close up to the gap behind one that waits. The end eye is covered from the moment
  that a tote's front reaches the stop.
- With the stop open, that tote crosses the point as soon as the next belt has room, and covers its entry eye.
  Both eyes clear when its tail has passed. The entry eye stays covered while its belt is halted or backed up.
- Where a belt meets a faster one, its gap gives some play: a tote may come on that much early, or wait that
  long to go off, and hold up no other. Over time no belt carries more than its speed allows.
- A station holds each tote for its handling time, whatever the stop does. An exit that is no station has a
  tote as soon as it reaches the stop.

Nothing is stepped: each event is the next edge of an eye.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from random import Random
from typing import Protocol

from twin.cells.conveyor.checks import Checks, Tote
from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.lanes import Junction, Lane
from twin.cells.conveyor.network import Belt, Point
from twin.cells.conveyor.raw_io import Inputs
from twin.cells.motion import Motion
from twin.core.durations import INSTANT

_LIFT_SECONDS = 1.0  # for a hand to take a tote off
_LOOK_SECONDS = 60.0


class Repairs(Protocol):
    def __call__(self, seconds: float, repair: Callable[[], object], /) -> None: ...


class Equipment:
    """Follows ``raw_io.Outputs``. Every output starts off. Belts and points go by their numbers."""

    def __init__(self, config: ConveyorConfig, motion: Motion, checks: Checks, inputs: Inputs) -> None:
        self.inputs = inputs
        self.on_taken: Callable[[], object] = lambda: None
        """Called when a source has put a tote on."""
        self._motion, self._checks = motion, checks
        self._pitch_m = config.network.pitch_m
        self._cover_m = min(config.tote_m, 0.99 * self._pitch_m)  # an eye sees even the smallest gap
        self._gap_m = self._pitch_m - self._cover_m
        self._junctions = {number: Junction(point) for number, point in config.network.points.items()}
        self._lanes: dict[int, Lane] = {}
        for number, belt in config.network.belts.items():
            start, end = self._junctions[belt.start], self._junctions[belt.end]
            lane = self._lanes[number] = Lane(belt, start, end, config.diverter_seconds, halted_at=motion.now)
            if len(start.point.ins) == 1:
                lane.early_seconds = self._slack(belt, start.point.ins)
            lane.late_seconds = self._slack(belt, end.point.outs)
            start.outs.append(lane)
            end.ins.append(lane)
        self._stirred: deque[Junction] = deque()
        self._settling = self._looking = False
        self._no_reads = self._slips = 0
        self._troubled_at = -math.inf

    def _slack(self, belt: Belt, neighbours: Sequence[Belt]) -> float:
        """How much of its gap a belt can give up where it meets faster ones."""
        theirs = max((each.headway_seconds for each in neighbours), default=math.inf)
        return max(0.0, min(self._gap_m / belt.speed_m_per_s, belt.headway_seconds - theirs))

    # Outputs

    def run(self, belt: int, on: bool) -> None:
        lane = self._lanes[belt]
        lane.run = on
        self._power(lane)

    def release(self, belt: int, is_open: bool) -> None:
        lane = self._lanes[belt]
        lane.release = is_open
        if is_open and lane.at_stop:
            self._stir(lane.end)

    def divert(self, belt: int, on: bool) -> None:
        lane, now = self._lanes[belt], self._motion.now
        junction, lane.divert = lane.start, on
        onto = next((out for out in junction.outs[1:] if out.divert), None)
        if onto is junction.moving_onto:
            return
        if junction.crossing is not None:
            self._checks.diverter_moved(junction.crossing, junction.point)
        if now >= junction.moved_at - INSTANT:
            junction.leads_onto = junction.moving_onto
        junction.moving_onto, junction.moved_at = onto, now + lane.divert_seconds

    # The world around it

    def offer(self, source: int, tote: Tote) -> None:
        """The source puts the tote on when its turn comes, its belt's motor is on and there is room."""
        junction = self._junctions[source]
        junction.feed.append(tote)
        if len(junction.feed) == 1:
            self._stir(junction)

    def waiting_at(self, source: int) -> int:
        return len(self._junctions[source].feed)

    def positions(self) -> Iterator[tuple[Tote, Belt, float]]:
        """Each tote, with its belt and the metres from that belt's start to its front."""
        for lane in self._lanes.values():
            belt, now = lane.belt, self._motion.now if lane.halted_at is None else lane.halted_at
            due = now if lane.at_stop else lane.left_at + belt.headway_seconds
            for tote in lane.totes:
                due = max(due, tote.due_at, now)
                yield tote, belt, max(0.0, belt.length_m - (due - now) * belt.speed_m_per_s)
                due += belt.headway_seconds

    def count(self) -> None:
        """Have the checkers count the totes, and look for a ring that has locked."""
        lanes, now = self._lanes.values(), self._motion.now
        self._checks.count(sum(len(lane.totes) - self._is_delivered(lane) for lane in lanes))
        if any(lane.halted_at is not None or lane.end.blocked for lane in lanes):
            self._troubled_at = now
        self._checks.standing(
            (lane.belt, now - max(lane.left_at, lane.totes[0].due_at, self._troubled_at))
            for lane in lanes
            if lane.at_stop and len(lane.totes) >= lane.belt.room
        )

    # Faults

    def fail(self, fault: str, seconds: float, random: Random, repair_after: Repairs) -> None:
        """One of the kind's faults, with a victim drawn from ``random``."""
        lanes = list(self._lanes.values())
        loaded = [lane for lane in lanes if lane.totes]
        match fault:
            case "no-read":
                self._no_reads += 1
            case "failed-divert":
                self._slips += 1
            case "jam" | "motor-trip":
                belt = random.choice(loaded if loaded and fault == "jam" else lanes).belt
                repair_after(seconds, self.halt(belt.number))
            case "full-exit":
                belt = random.choice([lane for lane in lanes if not lane.end.outs]).belt
                repair_after(seconds, self.block(belt.end))
            case "tote-removed" if inner := [lane for lane in loaded if lane.end.outs]:
                random.choice(inner).grab = True
            case "tote-added" if in_reach := [lane for lane in lanes if self._has_a_gap(lane)]:
                lane, tote = random.choice(in_reach), self._checks.stray(random)
                self._checks.struck(tote, lane.end.point)
                self._put_on(lane, tote)

    def halt(self, belt: int) -> Callable[[], None]:
        """The belt stands, whatever its motor is told, until the function that is returned is called."""
        lane = self._lanes[belt]

        def change(by: int) -> None:
            lane.faults += by
            self._power(lane)

        change(+1)
        return lambda: change(-1)

    def block(self, point: int) -> Callable[[], None]:
        """The exit takes no tote until the function that is returned is called."""
        junction = self._junctions[point]
        junction.blocked += 1

        def clear() -> None:
            junction.blocked -= 1
            self._troubled_at = self._motion.now
            self._stir(junction)

        return clear

    def set_divert_seconds(self, belt: int, seconds: float) -> None:
        self._lanes[belt].divert_seconds = seconds

    def _has_a_gap(self, lane: Lane) -> bool:
        start = lane.start
        clear = start.crossing is None and not any(before.at_stop for before in start.ins)
        roomy = len(lane.totes) + 1 < lane.belt.room and self._motion.now >= lane.entry_free_at
        return bool(start.ins and lane.end.outs) and clear and roomy and not lane.entry_covered

    # Motion

    def _power(self, lane: Lane) -> None:
        now, moves = self._motion.now, lane.run and not lane.faults
        if not moves and lane.halted_at is None:
            lane.halted_at, lane.trip = now, lane.trip + 1
        elif moves and lane.halted_at is not None:
            lost, lane.halted_at, self._troubled_at = now - lane.halted_at, None, now
            lane.left_at += lost
            for tote in lane.totes:
                tote.due_at += lost
            self._bring_up(lane, now)
            if lane.entry_held:
                self._motion.after(self._cover_m / lane.belt.speed_m_per_s, self._moved_off, lane)
            self._stir(lane.end)
        if lane.run and lane.start.feed:
            self._stir(lane.start)

    def _stir(self, junction: Junction) -> None:
        """Outputs take effect after the call that set them, and not while the whole cell stands."""
        self._stirred.append(junction)
        if not self._settling:
            self._settling = True
            self._motion.after(0.0, self._settle)

    def _settle(self) -> None:
        stirred, now = self._stirred, self._motion.now
        while stirred:
            junction = stirred.popleft()
            for lane in junction.ins:
                if lane.at_stop and lane.release and lane.halted_at is None:
                    self._go_on(lane, now)
            if junction.feed:
                self._feed(junction, now)
        self._settling = False

    def _wake(self, junction: Junction, at: float, now: float) -> None:
        if at < math.inf and not now + INSTANT < junction.woken_at <= at:
            junction.woken_at = at
            self._motion.after(at - now, self._woken, junction)

    def _woken(self, junction: Junction) -> None:
        self._settling = True
        self._stirred.append(junction)
        self._settle()

    def _bring_up(self, lane: Lane, now: float) -> None:
        if lane.totes and not lane.at_stop and lane.halted_at is None:
            free, behind = lane.totes[0].due_at, lane.left_at + lane.belt.headway_seconds
            lane.queued = behind > free + INSTANT
            self._motion.after(
                max(0.0, (behind if lane.queued else free) - now), self._arrive, lane, lane.trip
            )

    def _arrive(self, lane: Lane, trip: int) -> None:
        if trip != lane.trip:
            return
        tote, junction = lane.totes[0], lane.end
        point, lane.at_stop, lane.came_at, self._settling = junction.point, True, self._motion.now, True
        if point.handling_seconds:  # the next tote moves up while one is handled
            lane.ready_at = junction.free_at = max(junction.free_at, tote.due_at) + point.handling_seconds
        elif not point.outs:
            self._checks.delivered(tote, point)
        if lane.grab:
            lane.grab, lane.ready_at = False, math.inf
            self._motion.after(_LIFT_SECONDS, self._lift, lane)
        if point.scanner and point.reads_on_arrival:
            self._read(point, tote)
        self.inputs.end(lane.belt.number, True)
        self._stirred.append(junction)
        self._settle()

    def _go_on(self, lane: Lane, now: float) -> None:
        junction, tote = lane.end, lane.totes[0]
        if now < lane.ready_at - INSTANT:
            self._wake(junction, lane.ready_at, now)
        elif not junction.outs:
            if not junction.blocked:
                if junction.point.handling_seconds:
                    self._checks.delivered(tote, junction.point)
                self._leave(lane, now)
                self._motion.after(self._cover_m / lane.belt.speed_m_per_s, self._crossed, lane, None)
        elif junction.crossing is not None:
            if not lane.collided:
                lane.collided = True
                self._checks.collided(tote, junction.crossing, junction.point)
        else:
            self._cross(lane, tote, now)

    def _cross(self, lane: Lane, tote: Tote, now: float) -> None:
        junction = lane.end
        settled, straight = now >= junction.moved_at - INSTANT, junction.outs[0]
        onto = (junction.moving_onto if settled else junction.leads_onto) or straight
        if onto.entry_covered or len(onto.totes) >= onto.belt.room:
            return
        if now < (free_at := onto.entry_free_at - onto.early_seconds) - INSTANT:
            self._wake(junction, free_at, now)
            return
        if not settled:
            self._checks.diverter_moved(tote, junction.point)
        if self._slips and onto is not straight and self._takes_one(straight, now):
            self._slips, onto = self._slips - 1, straight
            self._checks.struck(tote, straight.end.point)
        self._leave(lane, now)
        junction.crossing = tote
        self._checks.passed(tote, junction.point)
        speed = max(lane.belt.speed_m_per_s, onto.belt.speed_m_per_s)
        self._motion.after(self._cover_m / speed, self._crossed, lane, onto)
        self._enter(onto, tote, now)

    def _takes_one(self, lane: Lane, now: float) -> bool:
        return (
            not lane.entry_covered
            and len(lane.totes) < lane.belt.room
            and now >= lane.entry_free_at - INSTANT
        )

    def _feed(self, source: Junction, now: float) -> None:
        lane = source.outs[0]
        if not lane.run or lane.entry_covered or len(lane.totes) >= lane.belt.room:
            return
        if now < (due := max(lane.entry_free_at, source.free_at)) - INSTANT:
            self._wake(source, due, now)
            return
        source.free_at = now + source.point.handling_seconds
        self._put_on(lane, source.feed.popleft())
        self.on_taken()

    def _put_on(self, lane: Lane, tote: Tote) -> None:
        self._checks.put_on(tote)
        self._motion.after(self._cover_m / lane.belt.speed_m_per_s, self._crossed, None, lane)
        self._enter(lane, tote, self._motion.now)
        if not self._looking:
            self._looking = True
            self._motion.after(_LOOK_SECONDS, self._look)

    def _enter(self, lane: Lane, tote: Tote, now: float) -> None:
        belt, point = lane.belt, lane.start.point
        in_step_at = max(now, lane.entry_free_at)
        tote.due_at = (in_step_at if lane.halted_at is None else lane.halted_at) + belt.seconds
        lane.totes.append(tote)
        lane.entry_covered, lane.entry_free_at = True, in_step_at + belt.headway_seconds
        if len(lane.totes) == 1:
            self._bring_up(lane, now)
        if point.scanner and not point.reads_on_arrival:
            self._read(point, tote)
        self.inputs.entry(belt.number, True)

    def _leave(self, lane: Lane, now: float) -> None:
        lane.totes.popleft()
        lane.at_stop = lane.collided = False
        moved_until, lane.ready_at = now if lane.halted_at is None else lane.halted_at, 0.0
        lane.left_at = max(lane.came_at, moved_until - lane.late_seconds)
        if lane.end.point.handling_seconds and lane.end.free_at < now:
            lane.end.free_at = now
        self._bring_up(lane, now)
        if lane.entry_held and lane.halted_at is None:
            clear_seconds = self._gap_m / lane.belt.speed_m_per_s
            lane.entry_free_at = max(lane.entry_free_at, now + clear_seconds + lane.early_seconds)
            self._uncover(lane)
        elif len(lane.totes) + 1 >= lane.belt.room:
            self._stirred.append(lane.start)

    def _crossed(self, lane: Lane | None, onto: Lane | None) -> None:
        """A tote's tail has left ``lane``, and passed the entry eye of ``onto``."""
        self._settling = True
        if onto is not None:
            onto.start.crossing = None if lane is not None else onto.start.crossing
            self._pass_entry(onto)
            self._stirred.append(onto.start)
        if lane is not None:
            self.inputs.end(lane.belt.number, False)
        self._settle()

    def _moved_off(self, lane: Lane) -> None:
        self._settling = True
        if lane.entry_held:
            self._pass_entry(lane)
        self._settle()

    def _pass_entry(self, lane: Lane) -> None:
        backed_up = len(lane.totes) >= lane.belt.room and (lane.queued or lane.at_stop)
        if lane.halted_at is not None or backed_up:
            lane.entry_held = True
        else:
            self._uncover(lane)

    def _uncover(self, lane: Lane) -> None:
        if lane.entry_held:
            self._stirred.append(lane.start)
        lane.entry_covered = lane.entry_held = False
        self.inputs.entry(lane.belt.number, False)

    def _read(self, point: Point, tote: Tote) -> None:
        if fails := self._no_reads > 0:
            self._no_reads -= 1
            self._checks.struck(tote, point)
        tote.read = tote.read or not fails
        self.inputs.read(point.number, "" if fails else tote.label)

    def _lift(self, lane: Lane) -> None:
        self._settling = True
        self._checks.taken_off(lane.totes[0])
        self.inputs.end(lane.belt.number, False)
        self._leave(lane, self._motion.now)
        self._settle()

    def _is_delivered(self, lane: Lane) -> bool:
        return lane.at_stop and not (lane.end.outs or lane.end.point.handling_seconds)

    def _look(self) -> None:
        self.count()
        self._looking = any(lane.totes for lane in self._lanes.values())
        if self._looking:
            self._motion.after(_LOOK_SECONDS, self._look)
