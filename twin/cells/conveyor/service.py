"""The conveyor as operators and a WMS see it: belts out of service, where totes are, and new keys."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.routing import Router
from twin.cells.conveyor.rules import attributes_of, label_of
from twin.cells.conveyor.signals import Confirm, Induct, Route, Scan
from twin.cells.conveyor.state import ConveyorState
from twin.cells.conveyor.usage import loads
from twin.cells.loads import ENTERS
from twin.core.goods import Goods
from twin.core.operable import Service, Thing
from twin.core.orders import Order
from twin.core.signals import Message


class Serviced(Router):
    live_keys = (
        *("rules*", "routing", "admission", "max_laps", "repicks", "wait_for_totes", "*_seconds"),
        *("speed_m_per_s", "stations.*.seconds", "points*", "demand.totes_per_hour"),
    )

    def carry_over(self, config: ConveyorConfig, fresh: Callable[[], ConveyorState]) -> None:
        """A tote that has been called keeps the rule that it had."""
        state, network = self.state, config.network
        if config.code_names == self.config.code_names:
            for label, tote in self._under_way.items():
                if (goal := self.goal_of(label, tote)) is not None:
                    tote.kept = goal.via, goal.exits
            return
        state.totes = {label: tote for label, tote in state.totes.items() if label not in self._under_way}
        state.asks, state.booked, state.delays, state.took_at = [], {}, {}, {}
        state.limits = dict.fromkeys(network.limits, -1)
        state.down = {name: how for name, how in state.down.items() if name in network.belt_named}
        state.switched_off = {name: False for name in state.switched_off if name in network.belt_named}

    def waiting(self) -> Iterable[str]:
        jobs = self.state.jobs
        return sorted(filter(self.untouched, jobs), key=lambda order: -jobs[order].priority)

    def untouched(self, order: str) -> bool:
        return order in self.state.jobs and not self.state.jobs[order].begun

    def goods(self, order: Order) -> Sequence[Goods]:
        if (job := self.state.jobs.get(order.id)) is None or not job.begun:
            return ()
        goods, names = job.tally(order), self.config.code_names["point"]
        for label in job.labels:
            if (tote := self._under_way.get(label)) is not None and tote.order == order.id:
                place = f"past {names[tote.at]}" if tote.at else f"called to {names[tote.source]}"
                goods[tote.line] = Goods(0, place)
        return goods

    def loads(self, now: float) -> dict[str, float]:
        return {each.name: min(1.0, each.share) for each in loads(self.config, self.state, now) if each.totes}

    def devices(self) -> Sequence[str]:
        return list(self.config.network.belt_named)

    def obstacle(self, order: Order) -> str:
        for line in range(len(order.lines)):
            facts = attributes_of(order, line)
            goal, enters = self._goal_for(label_of(order, line), facts), facts.get(ENTERS, "")
            if not self._sources_for(goal, enters):
                belts, off = self.config.network.belts, sorted(self._off)
                alone = (belt for belt in off if not self._open_sources(goal, enters, frozenset([belt])))
                return belts[next(alone, off[0])].name
        return ""

    @property
    def stranded(self) -> bool:
        return bool(self._off) and not any(tote.order for tote in self._under_way.values())

    def concerns(self, message: Message) -> Iterator[Thing]:
        if isinstance(message, Scan | Confirm | Route | Induct) and message.label:
            yield Thing("tote", message.label)
            if (tote := self.state.totes.get(message.label)) is not None and tote.order:
                yield Thing("order", tote.order)

    def _service(self, event: Service, now: float) -> None:
        self._settings_due = True
        self._index()
