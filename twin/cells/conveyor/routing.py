"""Names the next place of a tote."""

from types import MappingProxyType
from typing import NamedTuple, cast

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.policies import ConveyorRouting, ConveyorTote, ConveyorView, ConveyorWay
from twin.cells.conveyor.rules import Goal
from twin.cells.conveyor.signals import Route
from twin.cells.conveyor.state import Ask, ConveyorState, Tote
from twin.cells.conveyor.tracking import Tracker
from twin.cells.conveyor.ways import SHUNNED_SECONDS, Choice
from twin.cells.plugins import make_policy
from twin.core.control import Decision


class _Answer(NamedTuple):
    to: int
    via: int
    reason: str


class Router(Tracker):
    def __init__(self, config: ConveyorConfig, state: ConveyorState) -> None:
        super().__init__(config, state)
        self._own: ConveyorRouting | None = None
        if config.routing not in ("adaptive", "shortest"):
            self._own = cast(ConveyorRouting, make_policy(config.routing, {}))
        for point in config.network.points.values():  # so that no tote waits for a search
            if point.asks or not point.outs:
                config.ways.tree(point.number)

    def _answer(self, ask: Ask, now: float) -> Decision:
        tote = self._under_way.get(ask.label)
        if why := self._why_rejected(ask.label, ask.point):
            reject = self.config.reject_exit.number
            reached = self.config.network.points[ask.point].leads_to(reject)
            answer = _Answer(reject if reached else 0, 0, why)
        else:
            assert tote is not None
            answer = self._onward(ask, tote, cast(Goal, self.goal_of(ask.label, tote)), now)
        return Decision(Route(ask.tote, ask.point, ask.label, answer.to, answer.via), answer.reason)

    def _why_rejected(self, label: str, point: int) -> str:
        if (tote := self._under_way.get(label)) is None:
            return "unknown label" if label else "no read"
        if (goal := self.goal_of(label, tote)) is None:
            return "no rule matches it" if tote.order else "unknown label"
        if tote.laps >= self.config.max_laps:
            return f"it has circled {tote.laps} times"
        if not self.is_open(point, goal, visited=tote.visited):
            return tote.mishap or "no way leads to its exit from here"
        if self._off and not self.is_open(point, goal, self._off, tote.visited):
            return "its way is out of service"
        return ""

    def _choices(self, point: int, tote: Tote, goal: Goal) -> list[Choice]:
        stops = goal.via[tote.visited : tote.visited + 1] or goal.exits
        barred = self._off if self.config.routing == "shortest" else self._barred
        choices = self.config.ways.choices(point, stops, barred)
        if tote.circled:  # no more detours, lest it wander for ever
            return choices[:1] + [choice for choice in choices[1:] if choice.leg.to == choice.goal]
        return choices

    def _onward(self, ask: Ask, tote: Tote, goal: Goal, now: float) -> _Answer:
        choices = self._choices(ask.point, tote, goal)
        if self._own is not None:
            return self._ask_own(self._own, ask, tote, goal, choices, now)
        return self._built_in(choices, goal, now)

    def _built_in(self, choices: list[Choice], goal: Goal, now: float) -> _Answer:
        best = choices[0]
        if len(choices) > 1 and self.config.routing != "shortest":
            best = self.queues.best(choices, self.state.uptime(now))
        reason = f"{goal.name}: for {self.config.network.points[best.goal].name}"
        if best is not choices[0]:
            reason += ", avoiding a queue"
        return _Answer(best.leg.to, best.leg.via, reason)

    def _ask_own(
        self, policy: ConveyorRouting, ask: Ask, tote: Tote, goal: Goal, choices: list[Choice], now: float
    ) -> _Answer:
        network, uptime = self.config.network, self.state.uptime(now)
        points, here = network.points, network.points[ask.point]
        stops = goal.via[tote.visited : tote.visited + 1] or goal.exits
        ways = tuple(
            ConveyorWay(
                points[leg.to].name,
                network.belts[leg.via].name if leg.via else "",
                points[stop].name,
                cost % SHUNNED_SECONDS,
                sum(self.state.totes[label].via == leg.via for label in self._heading.get(leg.to, ())),
                self.queues.delay(leg.to, uptime),
            )
            for cost, leg, stop in choices
        )
        names = tuple(points[stop].name for stop in stops)
        given = ConveyorTote(ask.label, here.name, MappingProxyType(tote.attributes), names, tote.laps)
        view = ConveyorView(ways, frozenset(network.belts[belt].name for belt in self._barred), now)

        def legal(answer: object) -> bool:
            if not isinstance(answer, tuple | list) or len(answer) != 2 or not isinstance(answer[1], str):
                return False
            if not isinstance(answer[0], str):
                return answer[0] in ways
            if (place := network.named.get(answer[0])) is None or not here.reaches >> place.number & 1:
                return False
            ends_there = place.number in stops or place is self.config.reject_exit
            return ends_there or (place.asks and any(map(place.leads_to, stops)))

        place, reason = self.consult(
            lambda: policy.route(given, view),
            legal,
            lambda: ("", ""),
            "a way or a place on the way, and a reason",
        )
        if not place:
            return self._built_in(choices, goal, now)
        if isinstance(place, ConveyorWay):
            leg = choices[ways.index(place)].leg
            return _Answer(leg.to, leg.via, reason)
        to = network.named[place].number
        return _Answer(to, next((leg.via for _, leg, _ in choices if leg.to == to), 0), reason)
