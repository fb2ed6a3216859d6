"""The program of a conveyor's PLC: it tracks totes, grants merges and sets diverters. It sees only raw I/O.

Tracking. Each belt is a queue of records. A record moves on when an entry eye is covered, so it follows the
tote where it really went. An entry with nothing granted is a tote put on, and an end eye that clears with no
entry is a tote taken off.

Points. One tote crosses a point at a time, in the order of arrival. The stop stays closed until the tote's
belt is chosen and the diverters stand. They are set ahead of time where they can be.

The way. A tote takes the shortest way to the place that the controller named. If its lane is full it goes
round, where it can. Without an answer it runs straight on, but never past the last way to the reject exit;
and while the controller is away it waits. With no place to go it makes for the reject exit.

Loops. A tote enters a loop only while that holds fewer than its limit.
"""

import math
from collections.abc import Callable

from twin.cells.conveyor.config import ANSWER_WAIT_SECONDS, ConveyorConfig
from twin.cells.conveyor.memory import BeltMemory, LoopMemory, PointMemory, Record
from twin.cells.conveyor.raw_io import Outputs
from twin.cells.conveyor.signals import BeltState, Condition, Confirm, Limit, Outcome, Route, Scan, Switch
from twin.cells.motion import Motion
from twin.core.durations import INSTANT
from twin.core.handshake import SERIAL_WRAP
from twin.core.signals import Message

_WATCH_SECONDS = 5.0  # also how overdue a tote must be for its belt to count as stuck
_CATCH_UP_SECONDS = 30.0  # for a controller that has just come back
_PATIENCE_HEADWAYS = 1.5  # a full lane that has moved this lately is about to have room
_TIMING_EVERY = 64


class Logic:
    """Follows ``raw_io.Inputs``. ``motion`` is the belts' encoder, and ``clock`` the PLC's own time."""

    outputs: Outputs

    def __init__(
        self,
        config: ConveyorConfig,
        motion: Motion,
        clock: Callable[[], float],
        report: Callable[[Message], None],
    ) -> None:
        network = config.network
        self.late = self.scans = 0
        self._motion, self._clock, self._report = motion, clock, report
        self._ways, self._reject = config.ways, config.reject_exit.number
        self._divert_seconds = config.diverter_seconds
        self._points = {
            number: PointMemory(point, plain=len(point.ins) == 1 == len(point.outs))
            for number, point in network.points.items()
        }
        self._belts = {
            number: BeltMemory(belt, self._points[belt.start], self._points[belt.end])
            for number, belt in network.belts.items()
        }
        for belt in self._belts.values():
            belt.start.outs.append(belt)
        self.blind = {each.number for each in network.sources if not network.first_stop(each).scanner}
        self._loops = {number: LoopMemory() for number in network.limits}
        self._scanned: dict[int, Record] = {}
        self._loaded: dict[BeltMemory, None] = {}
        self._supervised = self._watching = False
        self._back_at = -math.inf
        self._arrivals = 0

    def start(self) -> None:
        for number, belt in self._belts.items():
            self.outputs.run(number, True)
            self._open(belt, belt.end.plain or not belt.end.outs)

    def supervise(self, present: bool) -> None:
        if present != self._supervised:
            self._supervised = present
            if present and self._scanned:
                self._back_at = self._motion.now
                for point in self._points.values():
                    self._serve(point)

    def announce(self) -> None:
        for number, belt in self._belts.items():
            if belt.condition:
                self._report(BeltState(number, belt.condition, 0))
            if not belt.in_service:
                self._report(BeltState(number, Condition.OUT_OF_SERVICE, 0))
        for record in self._scanned.values():
            if not record.answered:
                self._report(Scan(record.number, record.asked_at, record.asked_about))

    # Commands

    def expect(self, source: int, label: str) -> None:
        """Where no scanner follows a source, the label that was called is all there is to go by."""
        if source in self.blind:
            self._points[source].expected.append(label)

    def route(self, command: Route) -> None:
        record = self._scanned.get(command.tote)
        if record is None and (command.label or not command.tote):
            asked = command.point, command.label
            records = [each for each in self._scanned.values() if (each.asked_at, each.asked_about) == asked]
            record = min(records, key=lambda each: each.answered, default=None)
        if record is None:
            return
        record.answered, record.to = True, command.to if command.to in self._points else 0
        record.via = command.via if command.via in self._belts else 0
        self._serve(point := self._points[record.asked_at])
        for _ in self._belts:  # on to the divert that needs the answer
            if len(point.outs) != 1:
                break
            point = point.outs[0].end
        self._serve(point)

    def limit(self, command: Limit) -> None:
        if (loop := self._loops.get(command.loop)) is not None:
            loop.limit = command.totes
            self._admit(command.loop)

    def switch(self, command: Switch) -> None:
        if (belt := self._belts.get(command.belt)) is None:
            return
        belt.in_service, start = command.on, belt.start
        self.outputs.run(command.belt, command.on or bool(belt.records))
        if start.plain and start.granted is None:
            self._open(self._belts[start.point.ins[0].number], command.on)
        self._serve(start)

    # Inputs

    def read(self, point: int, label: str) -> None:
        self._points[point].read = label

    def entry(self, number: int, covered: bool) -> None:
        belt = self._belts[number]
        point, belt.entry_covered = belt.start, covered
        if not covered:
            if point.queue and not point.crossing:
                self._serve(point)
            return
        now = self._motion.now
        if (before := point.granted) is not None:
            record = self._take_from(before, now)
            point.granted, point.crossing = None, True
            if len(point.outs) > 1:
                self._turned(record, point, belt)
        else:
            record = Record(point.expected.popleft() if point.expected else "")
        record.due_at, record.entered_on = now + belt.belt.seconds, self._clock()
        if record.loop != belt.belt.loop:
            self._count(record, belt.belt.loop)
        if not belt.records:
            self._loaded[belt] = None
            if not belt.in_service:
                self.outputs.run(number, True)
            if not self._watching:
                self._watching = True
                self._motion.after(_WATCH_SECONDS, self._watch)
        belt.records.append(record)
        if point.point.asks and not point.point.reads_on_arrival and (point.point.scanner or record.number):
            self._ask(record, point, now)
        if len(belt.end.outs) > 1 and len(belt.records) == 1:
            self._serve(belt.end)

    def end(self, number: int, covered: bool) -> None:
        belt = self._belts[number]
        point = belt.end
        if covered:
            self._arrived(belt)
            return
        if belt.at_stop:
            self._gone(belt)
        else:
            point.crossing = False
        if point.queue or len(point.outs) > 1:
            self._serve(point)

    # Tracking

    def _arrived(self, belt: BeltMemory) -> None:
        point, now = belt.end, self._motion.now
        if not belt.records:
            belt.records.append(Record())
        record, belt.at_stop, belt.moved_at = belt.records[0], True, now
        self._arrivals += 1
        if belt.condition:
            self._say(belt, Condition.RUNNING)
        elif self._arrivals >= _TIMING_EVERY and abs(now - record.due_at) < INSTANT:
            self._arrivals, milliseconds = 0, round((self._clock() - record.entered_on) * 1000)
            self._report(BeltState(belt.belt.number, Condition.RUNNING, min(milliseconds, SERIAL_WRAP)))
        if not point.outs:
            record.label, point.read = point.read or record.label, None
            if not point.point.handling_seconds:
                self._confirm(record, point, Outcome.LEFT)
            return
        if point.point.asks and point.point.reads_on_arrival and (point.point.scanner or record.number):
            self._ask(record, point, now)
        if point.point.loop and record.loop != point.point.loop:
            self._loops[point.point.loop].waiting.append(belt)
            self._admit(point.point.loop)
        else:
            point.queue.append(belt)
            self._serve(point)

    def _gone(self, belt: BeltMemory) -> None:
        """The tote at the stop has left, and has entered no belt."""
        point = belt.end
        if point.granted is belt:
            point.granted = None
        elif belt in point.queue:
            point.queue.remove(belt)
        elif point.point.loop:
            self._loops[point.point.loop].waiting.remove(belt)
        record = self._take_from(belt, self._motion.now)
        self._count(record, 0)
        if point.outs or point.point.handling_seconds:
            self._confirm(record, point, Outcome.LOST if point.outs else Outcome.LEFT)

    def _take_from(self, belt: BeltMemory, now: float) -> Record:
        record, point = belt.records.popleft(), belt.end
        belt.at_stop, belt.moved_at, belt.left_at = False, now, now
        if point.outs and not (point.plain and point.outs[0].in_service):
            self._open(belt, False)
        if belt.condition:
            self._say(belt, Condition.RUNNING)
        if not belt.records:
            self._loaded.pop(belt, None)
            if not belt.in_service:
                self.outputs.run(belt.belt.number, False)
        if belt.start.queue:
            self._serve(belt.start)
        return record

    def _turned(self, record: Record, point: PointMemory, onto: BeltMemory) -> None:
        if point.unanswered:
            record.late += 1
            if record.late == 1:
                self.late += 1
                self._confirm(record, point, Outcome.LATE)
        if onto is not point.wanted:
            record.via = 0
            self._confirm(
                record, point, Outcome.LANE_FULL if onto is point.chosen else Outcome.DIVERTER_FAILED
            )
        elif record.via == onto.belt.number:
            record.via = 0

    def _ask(self, record: Record, point: PointMemory, now: float) -> None:
        label, point.read = point.read, None
        if label is None or not (label or point.point.leads_to(self._reject)):
            label = record.label  # a station has no scanner, and past the reject exit tracking must do
        self._scanned.pop(record.number, None)
        number = record.number = self.scans = self.scans % SERIAL_WRAP + 1
        self._scanned[number] = record
        record.label, record.asked_about, record.asked_at = label or record.label, label, point.point.number
        record.answered, record.late, record.to, record.via = False, 0, 0, 0
        record.wait_until = now + ANSWER_WAIT_SECONDS if len(point.outs) > 1 else -math.inf
        self._report(Scan(number, record.asked_at, label))

    def _confirm(self, record: Record, point: PointMemory, outcome: Outcome) -> None:
        if outcome in (Outcome.LEFT, Outcome.LOST):
            self._scanned.pop(record.number, None)
        self._report(Confirm(record.number, point.point.number, record.label, outcome))

    # Loops

    def _count(self, record: Record, loop: int) -> None:
        left, record.loop = record.loop, loop
        if loop:
            self._loops[loop].totes += 1
        if left:
            self._loops[left].totes -= 1
            self._admit(left)

    def _admit(self, number: int) -> None:
        loop = self._loops[number]
        while loop.waiting and not 0 < loop.limit <= loop.totes:
            belt = loop.waiting.popleft()
            self._count(belt.records[0], number)
            belt.end.queue.append(belt)
            self._serve(belt.end)

    # Points

    def _serve(self, point: PointMemory) -> None:
        if point.granted is not None or point.crossing:
            return
        if len(point.outs) == 1:
            if point.queue and point.outs[0].in_service:
                point.granted = point.queue.pop(0)
                self._let_go(point.granted)
            return
        now = self._motion.now
        for belt in point.queue:
            if (onto := self._choose(belt.records[0], point, now)) is not None:
                point.queue.remove(belt)
                point.granted, point.chosen, point.unanswered = belt, onto, not belt.records[0].answered
                self._set(point, onto, now)
                if now < point.set_at - INSTANT:
                    belt.moved_at = point.set_at
                    self._motion.after(point.set_at - now, self._let_go, belt)
                else:
                    self._let_go(belt)
                return
        if not point.queue and len(point.point.ins) == 1 and point.outs:
            coming = self._belts[point.point.ins[0].number].records
            if coming and coming[0].answered and not point.point.asks:
                self._set(point, self._want(coming[0], point), now)

    def _let_go(self, belt: BeltMemory) -> None:
        if belt.end.granted is belt and not belt.is_open and self._motion.now >= belt.end.set_at - INSTANT:
            belt.moved_at = self._motion.now
            self._open(belt, True)

    def _choose(self, record: Record, point: PointMemory, now: float) -> BeltMemory | None:
        """The belt onto which the tote can go now, if any."""
        if not (record.answered or record.late):
            until = (
                max(record.wait_until, self._back_at + _CATCH_UP_SECONDS) if self._supervised else math.inf
            )
            if now < until - INSTANT:
                self._look_again(point, until, now)
                return None
        wanted = point.wanted = self._want(record, point)
        if self._has_room(wanted):
            return wanted
        onward = self._belts[point.point.onward.number]
        if onward is wanted or not onward.end.point.leads_to(self._target(record, point)):
            return None
        if now < (until := wanted.left_at + _PATIENCE_HEADWAYS * wanted.belt.headway_seconds) - INSTANT:
            self._look_again(point, until, now)
            return None
        if wanted.in_service and not (wanted.at_stop or wanted.condition):
            self._look_again(point, now + wanted.belt.headway_seconds, now)  # it is moving, and may have room
            return None
        return onward if self._has_room(onward) else None

    def _target(self, record: Record, point: PointMemory) -> int:
        return record.to if point.point.reaches >> record.to & 1 else self._reject

    def _want(self, record: Record, point: PointMemory) -> BeltMemory:
        straight = point.outs[0]
        if not record.answered and record.late < len(self._belts):
            if straight.end.point.leads_to(self._reject):
                return straight
        elif record.via and (belt := self._ways.step(point.point.number, record.to, record.via)):
            return self._belts[belt.number]
        belt = self._ways.step(point.point.number, self._target(record, point))
        return self._belts[belt.number] if belt else straight

    def _has_room(self, belt: BeltMemory) -> bool:
        return belt.in_service and not belt.entry_covered and len(belt.records) < belt.belt.room

    def _set(self, point: PointMemory, onto: BeltMemory, now: float) -> None:
        straight = point.outs[0]
        if onto is not (before := point.set_for or straight):
            point.set_for, point.set_at = onto, now + self._divert_seconds
            for belt, on in ((before, False), (onto, True)):
                if belt is not straight:
                    self.outputs.divert(belt.belt.number, on)

    def _look_again(self, point: PointMemory, at: float, now: float) -> None:
        if at < math.inf and not now + INSTANT < point.looks_at <= at:
            point.looks_at = at
            self._motion.after(at - now, self._serve, point)

    def _open(self, belt: BeltMemory, is_open: bool) -> None:
        belt.is_open = is_open
        self.outputs.release(belt.belt.number, is_open)

    # Belts that stand

    def _watch(self) -> None:
        now = self._motion.now
        for belt in list(self._loaded):
            if (
                not belt.condition
                and now - belt.moved_at > _WATCH_SECONDS
                and (found := self._trouble(belt, now))
            ):
                self._say(belt, found)
                self._serve(belt.start)
        self._watching = bool(self._loaded)
        if self._watching:
            self._motion.after(_WATCH_SECONDS, self._watch)

    def _trouble(self, belt: BeltMemory, now: float) -> Condition:
        point = belt.end
        if not belt.at_stop:
            due_at = max(belt.records[0].due_at, belt.moved_at + belt.belt.headway_seconds)
            return Condition.STUCK if now - due_at > _WATCH_SECONDS else Condition.RUNNING
        slowest = max(each.belt.headway_seconds for each in (belt, *point.outs))
        allowed = _WATCH_SECONDS + slowest + point.point.handling_seconds * len(point.point.ins)
        if not belt.is_open or now - belt.moved_at <= allowed:
            return Condition.RUNNING
        if not point.outs:
            return Condition.EXIT_FULL
        onto = point.chosen or point.outs[0]
        free = self._has_room(onto) and now - onto.left_at > allowed
        return Condition.STUCK if free else Condition.RUNNING

    def _say(self, belt: BeltMemory, condition: Condition) -> None:
        belt.condition = condition
        self._report(BeltState(belt.belt.number, condition, 0))
