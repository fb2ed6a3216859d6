"""How a shadow weighs another controller's routes, and reads a conveyor's log."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.control import ConveyorControl
from twin.cells.conveyor.demand import MadeUp
from twin.cells.conveyor.network import Point
from twin.cells.conveyor.rules import attributes_of, label_of
from twin.cells.conveyor.signals import Confirm, Induct, Outcome, Route, Scan
from twin.cells.conveyor.state import Tote
from twin.cells.setup import Setup
from twin.cells.shadowing import NO_ORDER, SAME, Answered, LogRow, Shadowing, Verdict
from twin.core.control import Decision, Gap
from twin.core.errors import suggest
from twin.core.orders import Order
from twin.core.signals import Message

_AS_SHORT_SECONDS = 1.0
_MADE_UP_AHEAD = 1000


class ConveyorFollower(ConveyorControl):
    """For a site that puts its totes on in its own order, and unseen. A tote begins at its first scan."""

    def propose(self, now: float) -> Iterator[Decision]:
        return (self._answer(ask, now) for ask in self.state.asks)

    @property
    def hungry(self) -> bool:
        return len(self.state.totes) < _MADE_UP_AHEAD and not self.state.namesakes

    def sure_of(self, command: Message) -> bool:
        return isinstance(command, Route)

    @property
    def synchronised(self) -> bool:
        return True

    def _scanned(self, report: Scan, now: float) -> None:
        """A log may have no row for a station that the tote was sent to."""
        self._revive(report, now)
        tote = self._under_way.get(report.label)
        if tote is not None and tote.to != report.point and (goal := self.goal_of(report.label, tote)):
            tote.visited += goal.via[tote.visited : tote.visited + 1] == (tote.to,) and not tote.mishap
        super()._scanned(report, now)

    def _left(self, label: str, tote: Tote, point: Point, now: float) -> None:
        state, goal = self.state, self.goal_of(label, tote)
        if "tracking.confirm" in state.unseen and goal is not None and point.number in goal.exits:
            state.taken_for_gone[label] = (state.uptime(now), goal.via, goal.exits)
        super()._left(label, tote, point, now)

    def _revive(self, report: Scan, now: float) -> None:
        """A tote that comes back so soon has found its lane full. Its order has ended, but not its way."""
        state, gone, label = self.state, self.state.taken_for_gone, report.label
        while gone and state.uptime(now) - gone[oldest := next(iter(gone))][0] > self.config.missing_seconds:
            del gone[oldest]
        if (was := gone.pop(label, None)) is not None and label not in state.totes:
            tote = Tote(kept=was[1:], visited=len(was[1]), circled=True, at=report.point)
            state.totes[label] = self._under_way[label] = tote
            state.counts.totes_delivered -= 1

    def _induct(self, command: Induct, now: float) -> None:
        self._inducted(command, now)

    def _gap(self, event: Gap, now: float) -> None:
        self.state.asks = []
        if event.watching:
            self.state.watching_since = self.state.uptime(now)


class ConveyorShadowing(Shadowing):
    config: ConveyorConfig
    follower = ConveyorFollower
    followed_without = ("infeed.induct", "tracking.confirm")
    spare = ("belts.state",)
    worth: ClassVar = {
        "scanner.scan": "every route: nothing can be compared without it",
        "tracking.route": "the incumbent's answers themselves, and its time to answer",
        "tracking.confirm": "where totes really went, at a full lane or a missed divert",
        "belts.state": "which belts stand, so that a way round a jam is no difference",
        "infeed.induct": "the sequence in which totes are put on",
    }
    scan_and_answer = ("scanner.scan", "tracking.route")

    def __init__(self, config: ConveyorConfig) -> None:
        super().__init__(config)
        self._longest_way = sum(belt.seconds for belt in config.network.belts.values())
        self._longest_way += sum(point.handling_seconds for point in config.network.points.values())
        self._made_up = cache(lambda seed, cell: MadeUp(Setup(cell, config, seed)))

    def judge(
        self, control: ConveyorControl, theirs: Message | None, ours: Decision | None
    ) -> Verdict | None:
        ours_command = ours.command if ours else None
        if any(isinstance(each, Induct) for each in (theirs, ours_command)):
            return (
                None if theirs == ours_command else Verdict("equal", "its own sequence of putting totes on")
            )
        if not isinstance(theirs, Route):
            return None
        if not isinstance(ours_command, Route):
            return (
                Verdict("unknown", "we did not see the scan")
                if isinstance(control, ConveyorFollower)
                else None
            )
        if theirs.to == ours_command.to:
            return SAME
        if not theirs.label:
            return self._toward_reject(theirs) or Verdict("differs", "an unread tote was not rejected")
        tote = control.state.totes.get(theirs.label)
        if tote is None or (goal := control.goal_of(theirs.label, tote)) is None:
            known = tote is not None and (
                tote.order or (self.config.rules and not self.config.matcher.attribute_names)
            )
            if known or (tote is None and self._toward_reject(theirs)):
                return self._toward_reject(theirs) or Verdict(
                    "differs", "no rule matches it, and it was not rejected"
                )
            return NO_ORDER
        return self._weighed(control, tote, theirs, ours_command, goal.via, goal.exits)

    def _weighed(
        self,
        control: ConveyorControl,
        tote: Tote,
        theirs: Route,
        ours: Route,
        via: Sequence[int],
        exits: Sequence[int],
    ) -> Verdict:
        config, network = self.config, self.config.network
        due, since = via[tote.visited :], control.state.watching_since
        if due and since is not None and tote.first_seen_at - since < self._longest_way:
            return Verdict("unknown", "the tote may have been at its stations before the shadow began")
        if ours.to == config.reject_exit.number and ours.to not in exits:
            return self._toward_reject(theirs) or Verdict(
                "differs", "sent on, where we would have rejected it"
            )
        stops = tuple(due[:1] or exits)
        costs = {choice.leg.to: choice for choice in reversed(config.ways.choices(theirs.point, stops))}
        if theirs.to in stops and network.points[theirs.point].leads_to(theirs.to):
            return Verdict(
                "equal",
                "another exit of its rule"
                if ours.to in stops
                else "the same destination, given at an earlier scanner",
            )
        if (their := costs.get(theirs.to)) is not None and (our := costs.get(ours.to)) is not None:
            if their.goal != our.goal or abs(their.cost - our.cost) <= _AS_SHORT_SECONDS:
                return Verdict("equal", "another way that is as short")
            return Verdict(
                "differs", "a longer way" if their.cost > our.cost else "into a queue that we would avoid"
            )
        if theirs.to == config.reject_exit.number:
            return Verdict("differs", "a good tote was rejected")
        if (place := network.points.get(theirs.to)) is None:
            return Verdict("differs", "given no destination")
        if not place.outs:
            return Verdict(
                "differs", "a station was skipped" if place.number in exits else "sent to the wrong exit"
            )
        return Verdict(
            "differs", "a longer way" if any(map(place.leads_to, stops)) else "sent away from its exit"
        )

    def _toward_reject(self, theirs: Route) -> Verdict | None:
        """A tote that is to be rejected may be given a second chance at a scanner on its way there."""
        place, reject = self.config.network.points.get(theirs.to), self.config.reject_exit.number
        leg = self.config.ways.leg(theirs.point, reject)
        on_the_way = (
            place is not None and leg is not None and any(each.end == place.number for each in leg.belts)
        )
        return Verdict("equal", "toward the reject exit, by a scanner") if on_the_way else None

    def answered(self, control: ConveyorControl, theirs: Message) -> Answered | None:
        if not isinstance(theirs, Route):
            return None
        tote, place = control.state.totes.get(theirs.label), self.config.network.points.get(theirs.to)
        return Answered(theirs.label, place.name if place else "none", tote is not None and tote.circled)

    def confirmation(self, control: Any, answer: Message, back_in: float) -> tuple[float, Message] | None:
        """A tote that comes back has not left."""
        if not isinstance(answer, Route) or back_in < self.config.missing_seconds:
            return None
        place = self.config.network.points.get(answer.to)
        if place is None or place.outs or (leg := self.config.ways.leg(answer.point, answer.to)) is None:
            return None
        return leg.seconds, Confirm(answer.tote, answer.to, answer.label, Outcome.LEFT)

    def again(self, order: Order, copy: int) -> Order:
        """A new label and id, unless that would put a tote under another rule."""
        match, new = self.config.matcher.match, super().again(order, copy)
        lines = []
        for number, line in enumerate(new.lines):
            facts = attributes_of(order, number)
            line = replace(line, attributes=(*line.attributes, ("order", order.id)))
            label, old = line.barcode or f"{label_of(order, number)}~{copy}", label_of(order, number)
            lines.append(replace(line, barcode=label if match(label, facts) is match(old, facts) else old))
        return replace(new, lines=tuple(lines))

    def point_named(self, text: str) -> int:
        asking = {point.name: point.number for point in self.config.network.points.values() if point.asks}
        scanners = [point.number for point in self.config.network.points.values() if point.scanner]
        if not text and len(scanners) == 1:
            return scanners[0]
        if not text:
            raise ValueError(f"is empty, and the cell has several scanners: {', '.join(asking)}")
        return self._named(text, asking, "scanner or station")

    def places_named(
        self, texts: Mapping[str, int], unread: Mapping[str, int]
    ) -> dict[str, int | ValueError]:
        known = {point.name: point.number for point in self.config.network.points.values()}
        places: dict[str, int | ValueError] = {}
        for text in texts:
            try:
                places[text] = self._named(text, {"reject": self.config.reject_exit.number} | known, "place")
            except ValueError as error:
                places[text] = error
        return places

    def _named(self, text: str, known: Mapping[str, int], what: str) -> int:
        found = [number for name, number in known.items() if name.casefold() == text.casefold()]
        if text in known or len(found) == 1:
            return known.get(text) or found[0]
        raise ValueError(
            f"is no {what} of the cell, or needs an entry in shadow.places; {suggest(text, known)}"
        )

    def messages(self, row: LogRow) -> tuple[Message, Message]:
        return Scan(row.number, row.point, row.label), Route(row.number, row.point, row.label, row.to, 0)

    def made_up(self, label: str, seed: int, cell: str) -> Order | None:
        return self._made_up(seed, cell).order_of(label)

    def labels_of(self, order: Order) -> Sequence[str]:
        return [label_of(order, line) for line in range(len(order.lines))]
