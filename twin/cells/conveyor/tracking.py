"""Follows each tote from scanner to scanner and out by its exit. It decides nothing."""

from twin.cells.conveyor.book import Book
from twin.cells.conveyor.network import Belt, Point
from twin.cells.conveyor.queues import Queues
from twin.cells.conveyor.rules import Goal
from twin.cells.conveyor.signals import BeltState, Condition, Confirm, Induct, Outcome, Route, Scan
from twin.cells.conveyor.state import Ask, Tote
from twin.core.control import Alarm, Cleared, Timing

AUDIT_SECONDS = 30.0
_DOUBLE_READ_SECONDS = 1.0
_SERVING_SECONDS = 120.0  # an exit that has taken a tote this lately is working through its queue
_MISHAPS = {
    Outcome.LATE: "its answer came too late for {}",
    Outcome.LANE_FULL: "its lane at {} was full",
    Outcome.DIVERTER_FAILED: "the diverter at {} failed",
}


class Tracker(Book):
    def _index(self) -> None:
        super()._index()
        self.queues = Queues(self.config, self.state, self._heading)
        self._bar()

    def _bar(self) -> None:
        named = self.config.network.belt_named
        self._barred = self._off | {named[name].number for name in self.state.down}

    # Commands

    def _inducted(self, command: Induct, now: float) -> None:
        tote = self.state.totes.get(command.label)
        if tote is None or tote.source or tote.at or command.point not in self._called:
            return
        self._begin(command.label, tote)
        self._step(tote)
        tote.source, tote.since = command.point, self.state.uptime(now)
        self._called[command.point][command.label] = None
        self._at_work(now, called=True)

    def _routed(self, command: Route, now: float, why_rejected: str) -> None:
        state, asked = self.state, command[:3]
        state.asks = [ask for ask in state.asks if (ask.tote, ask.point, ask.label) != asked]
        tote = self._under_way.get(command.label)
        if tote is None or not tote.at:
            return
        tote.mishap = why_rejected or tote.mishap
        if (leg := self.config.ways.leg(tote.at, command.to, command.via)) is not None:
            self._head_for(command.label, tote, leg.to)
            tote.via = leg.via
            self.queues.book(leg, state.uptime(now))

    # Reports

    def _scanned(self, report: Scan, now: float) -> None:
        state, label = self.state, report.label
        if (point := self.config.network.points.get(report.point)) is None:
            self.notices.append(Alarm("layout", f"the PLC reports a scan at point {report.point}"))
            return
        uptime = self._heard(now)
        tote = state.totes.get(label)
        if tote is not None and (tote.scan, tote.at) == report[:2]:
            if uptime - tote.since < _DOUBLE_READ_SECONDS and not tote.doubted:
                return
            if report.tote and tote.doubted:  # the PLC says again what has had no answer
                self._ask(Ask(*report, uptime))
                return
        state.counts.scans += point.scanner
        state.counts.no_reads += point.scanner and not label
        self._ask(Ask(*report, uptime))
        goal = None
        if label:
            tote = self._sight(label, tote, point, uptime)
            tote.scan, goal = report.tote, self.goal_of(label, tote)
            if goal is not None and goal.via[tote.visited : tote.visited + 1] == (point.number,):
                tote.visited, tote.passed, tote.laps = tote.visited + 1, [], 0
                state.took_at[point.number] = uptime
            self._count_lap(tote, goal, point, uptime)
        known = goal is not None or (tote is not None and bool(tote.order))
        if point.scanner and (known or not label or (state.watching_since is None and not state.clearing)):
            self.notices += state.scanners.read(point.name, label, known)

    def _ask(self, ask: Ask) -> None:
        state = self.state
        if state.asks and (ask.label or ask.tote):
            state.asks = [old for old in state.asks if (old.label or old.tote) != (ask.label or ask.tote)]
        state.asks.append(ask)

    def _confirmed(self, report: Confirm, now: float) -> None:
        state, label = self.state, report.label
        counts, uptime = state.counts, self._heard(now)
        if (point := self.config.network.points.get(report.point)) is None:
            self.notices.append(Alarm("layout", f"the PLC confirms a tote at point {report.point}"))
            return
        counts.late_decisions += report.outcome == Outcome.LATE
        counts.lane_full += report.outcome == Outcome.LANE_FULL
        counts.failed_diverts += report.outcome == Outcome.DIVERTER_FAILED
        counts.lost += report.outcome == Outcome.LOST
        tote = state.totes.get(label)
        if report.outcome in _MISHAPS:
            if tote is not None and tote.at and point.outs:
                self._missed(report, tote, point, uptime)
            return
        if state.asks:
            state.asks = [ask for ask in state.asks if (ask.tote, ask.label) != (report.tote, label)]
        if not label:
            state.unread_gone, state.unread_gone_at = state.unread_gone + 1, uptime
        if report.outcome == Outcome.LOST and tote is not None:
            self._fail(
                label, self._sight(label, tote, point, uptime), "missing", f"disappeared at {point.name}"
            )
        elif report.outcome == Outcome.LEFT and not point.outs:
            state.exits[point.name] = state.exits.get(point.name, 0) + 1
            state.took_at[point.number] = uptime
            rejected = counts.rejected
            if label:
                self._left(label, self._sight(label, tote, point, uptime), point, now)
            else:
                counts.rejected += point is self.config.reject_exit
            self.notices += state.scanners.left(counts.rejected > rejected)

    def _left(self, label: str, tote: Tote, point: Point, now: float) -> None:
        state, goal = self.state, self.goal_of(label, tote)
        if goal is not None and point.number in goal.exits and tote.visited >= len(goal.via):
            state.counts.totes_delivered += 1
            state.transit_seconds += tote.since - tote.first_seen_at
            state.last_delivery_at = now
            self._end(label, tote, point.name)
        elif point is self.config.reject_exit:
            state.counts.rejected += 1
            why = tote.mishap or ("no rule matches it" if goal is None else "the PLC sent it there")
            self._fail(label, tote, point.name, f"went to {point.name}: {why}", may_repick=goal is not None)
        else:
            reason = f"left at {point.name}, where it does not belong" + f": {tote.mishap}" * bool(
                tote.mishap
            )
            self.notices.append(Alarm("stray", f"tote {label} {reason}"))
            self._fail(label, tote, point.name, reason, may_repick=False)

    def _missed(self, report: Confirm, tote: Tote, point: Point, uptime: float) -> None:
        # The same point twice is a lap, unless the tote was scanned or late there on this very pass.
        if moved := tote.at != point.number or (not point.asks and uptime > tote.since):
            self._count_belts(tote, point.number)
        taken = point.onward if report.outcome == Outcome.LANE_FULL else point.outs[0]
        tote.at, tote.via, tote.since = point.number, taken.number, uptime
        tote.mishap = _MISHAPS[Outcome(report.outcome)].format(point.name)
        to = tote.to
        self._head_for(report.label, tote, to)
        if report.outcome == Outcome.LANE_FULL and to:
            self.queues.found_full(to, uptime)
        if moved:
            self._count_lap(tote, self.goal_of(report.label, tote), point, uptime)
        if tote.laps >= self.config.max_laps and to not in (0, self.config.reject_exit.number):
            self._ask(Ask(report.tote, point.number, report.label, uptime))  # it may pass no scanner again

    def _belt_changed(self, report: BeltState, now: float) -> None:
        state = self.state
        if (belt := self.config.network.belts.get(report.belt)) is None:
            self.notices.append(Alarm("layout", f"the PLC reports on belt {report.belt}"))
            return
        if report.milliseconds:
            self.notices.append(Timing("belts", belt.seconds, report.milliseconds / 1000, (belt.number,)))
        if report.condition == Condition.OUT_OF_SERVICE:
            if belt.name not in (*state.switched_off, *state.out_of_service):  # by someone else
                state.out_of_service.append(belt.name)
                state.switched_off[belt.name] = True
                self._index()
        elif report.condition != state.down.get(belt.name, Condition.RUNNING):
            self._set_condition(belt, report.condition, now)

    def _set_condition(self, belt: Belt, condition: int, now: float) -> None:
        state = self.state
        if was := state.down.pop(belt.name, None):
            self.notices.append(Cleared(self._alarm_for(belt, was).code))
        if condition:
            state.down[belt.name] = int(condition)
            self.notices.append(self._alarm_for(belt, condition))
        state.hindered_at = state.uptime(now)
        self._bar()

    def _alarm_for(self, belt: Belt, condition: int) -> Alarm:
        if condition == Condition.EXIT_FULL:
            return Alarm(f"exit-{belt.name}", f"the exit {self.config.network.points[belt.end].name} is full")
        return Alarm(f"belt-{belt.name}", f"totes are stuck on belt {belt.name}")

    # Where a tote is

    def _heard(self, now: float) -> float:
        state = self.state
        if state.stalled:
            state.stalled = False
            self.notices.append(Cleared("stall"))
        if state.audit_at is None or state.began_at is None:
            self._at_work(now, called=False)
        state.reported_at = uptime = state.uptime(now)
        return uptime

    def _at_work(self, now: float, called: bool) -> None:
        state = self.state
        if state.audit_at is None:
            state.audit_at = now + AUDIT_SECONDS
        if state.began_at is None:
            state.began_at, state.lead_seconds = now, self.config.lead_seconds if called else 0.0

    def _sight(self, label: str, tote: Tote | None, point: Point, uptime: float) -> Tote:
        if tote is None:
            tote = self.state.totes[label] = self._under_way[label] = Tote()
        elif not (tote.source or tote.at):
            self._begin(label, tote)
        if tote.at:
            if tote.at != point.number or point.loop:
                self._count_belts(tote, point.number)
            if tote.to == point.number:
                self.queues.arrived(tote, uptime)
        else:
            self._came_on(label, tote, point, uptime)
        self._head_for(label, tote, 0)
        tote.at, tote.via, tote.since = point.number, 0, uptime
        return tote

    def _came_on(self, label: str, tote: Tote, point: Point, uptime: float) -> None:
        """The tote has come by the belts that lead in from its source, and past the stations on them."""
        network, lead_ins = self.config.network, self.config.lead_ins.get(point.number, {})
        tote.first_seen_at = uptime
        if tote.source and label in (called := self._called[tote.source]):
            while tote.source in lead_ins and not tote.repicks and (first := next(iter(called))) != label:
                self.state.totes[first].overtaken_at = uptime
                del called[first]
            del called[label]
        tote.overtaken_at = None
        if tote.source in lead_ins:
            belts = lead_ins[tote.source]
        elif tote.source and not lead_ins:
            belts = network.lead_in(network.points[tote.source])
        else:
            ways = list(lead_ins.values()) or [[]]
            belts = [belt for belt in ways[0] if all(belt in way for way in ways)]
        goal = self.goal_of(label, tote)
        for belt in belts:
            self.state.carried[belt.name] = self.state.carried.get(belt.name, 0) + 1
            if goal is not None and goal.via and belt.end != point.number:
                tote.visited += goal.via[tote.visited : tote.visited + 1] == (belt.end,)

    def _count_belts(self, tote: Tote, point: int) -> None:
        ways, carried = self.config.ways, self.state.carried
        leg = ways.leg(tote.at, tote.to or point, tote.via)
        if leg is None or (leg.to != point and all(belt.end != point for belt in leg.belts)):
            first = self.config.network.belts.get(tote.via)
            leg = ways.leg(tote.at, point, tote.via if first and first.start == tote.at else 0)
        for belt in leg.belts if leg is not None else ():
            carried[belt.name] = carried.get(belt.name, 0) + 1
            if belt.end == point:
                break

    def _count_lap(self, tote: Tote, goal: Goal | None, point: Point, uptime: float) -> None:
        if not point.loop:
            return
        if point.number in tote.passed:
            stops = (goal.via[tote.visited : tote.visited + 1] or goal.exits) if goal else ()
            lately = min(tote.lap_began_at, uptime - _SERVING_SECONDS)
            tote.laps += not any(self.state.took_at.get(stop, lately) > lately for stop in stops)
            tote.passed, tote.circled = [], True
        if not tote.passed:
            tote.lap_began_at = uptime
        tote.passed.append(point.number)
