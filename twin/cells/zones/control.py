"""The zones' controller: beside sending batches, it tells each zone when to start one."""

from collections.abc import Callable, Iterator, Sequence

from twin.cells.picking.control import PickingControl
from twin.cells.picking.policies import Batches, WaitingOrder
from twin.cells.picking.signals import Call
from twin.cells.picking.state import Pick
from twin.cells.picking.stock import Location
from twin.cells.picking.timing import WALKING
from twin.cells.plugins import is_verdict, make_policy
from twin.cells.zones.config import ZonesConfig
from twin.cells.zones.policies import BATCHING, PACING, Synchronised
from twin.cells.zones.signals import CM_PER_M, Start, Trip
from twin.cells.zones.state import Zone, ZonesState
from twin.core.control import Alarm, Cleared, Decision, Gap, Input, Timing
from twin.core.orders import Order
from twin.core.signals import Message
from twin.core.tags import fit

_BATCHES_IN_SIGHT = 10


class ZonesControl(PickingControl[ZonesConfig, ZonesState]):
    live_keys = ("batching", "pacing", "repicks", "*_seconds", "speed_m_per_s", "design.*")
    shelf_keys = ("stock", "zones", "aisle_m")

    def __init__(self, config: ZonesConfig, state: ZonesState) -> None:
        super().__init__(config, state, horizon=_BATCHES_IN_SIGHT * config.batch_orders)
        self._batching = make_policy(config.batching, BATCHING)
        self._pacing = make_policy(config.pacing, PACING)

    def form_batches(self, waiting: Sequence[WaitingOrder]) -> tuple[Batches, str]:
        return self._batching.batches(waiting, self)

    def predicted_seconds(self, picker: int, pick: Pick) -> float:
        return self.config.stop_seconds + pick.quantity * self.config.grab_seconds

    def shelf(self, location: Location) -> str:
        return f"zone {location[0]}, {location[1] / CM_PER_M:g} m"

    def devices(self) -> Sequence[str]:
        return [f"picker-{zone}" for zone in range(1, self.config.zones + 1)]

    def obstacle(self, order: Order) -> str:
        """Nobody else picks in a picker's zone."""
        locations = filter(None, (self.state.stock.find(fit(line.sku)) for line in order.lines))
        pickers = (f"picker-{zone}" for zone, _ in locations)
        return next((picker for picker in pickers if picker in self.state.out_of_service), "")

    def carry_over(self, config: ZonesConfig, fresh: Callable[[], ZonesState]) -> None:
        super().carry_over(config, fresh)
        state = self.state
        added = [Zone(state.accepted, state.accepted) for _ in range(config.zones - len(state.zones))]
        state.unheard = [zone for zone in state.unheard if zone <= config.zones]
        state.unheard += range(len(state.zones) + 1, config.zones + 1)
        state.zones = state.zones[: config.zones] + added
        state.clearing = bool(state.unheard)  # every batch passes every zone, so none could be finished

    @property
    def synchronised(self) -> bool:
        return super().synchronised and all(zone.known for zone in self.state.zones)

    def observe(self, event: Input, now: float) -> None:
        state = self.state
        if isinstance(event, Trip):
            self._trip(event)
        elif isinstance(event, Call) and state.unheard:  # the last report of an announcement
            text = f"the PLC says nothing of zone {state.unheard[0]}, though zones = {self.config.zones}"
            self.notices.append(Alarm("mismatch", text))
        elif isinstance(event, Gap) and event.watching:
            state.zones = [Zone(known=False) for _ in state.zones]
        super().observe(event, now)

    def _trip(self, trip: Trip) -> None:
        if not 1 <= trip.zone <= len(self.state.zones):
            self.notices.append(
                Alarm("mismatch", f"the PLC has a zone {trip.zone}, though zones = {self.config.zones}")
            )
            return
        if trip.zone in self.state.unheard:
            self.state.unheard.remove(trip.zone)
            self.state.clearing = bool(self.state.unheard)
            self.notices += [] if self.state.clearing else [Cleared("mismatch")]
        # A repeat that shows the zone idle also undoes our belief in a start that was lost.
        self.state.zones[trip.zone - 1] = Zone(trip.batch, max(0, trip.batch - (not trip.done)))
        batch = self.state.batches.get(trip.batch)
        if trip.walk_seconds > 0 and batch and (deepest := max(batch.positions(trip.zone), default=0)):
            predicted = 2 * deepest / CM_PER_M / self.config.speed_m_per_s
            self.notices.append(Timing(f"cart-{trip.zone}", predicted, trip.walk_seconds, WALKING))

    @property
    def patience_seconds(self) -> float:
        """A picker may walk the whole aisle twice, and unload, between two picks."""
        config = self.config
        return super().patience_seconds + 2 * config.aisle_m / config.speed_m_per_s + config.unload_seconds

    def propose(self, now: float) -> Iterator[Decision]:
        state = self.state
        last_with_room = min(state.accepted, state.finished + 1 + self.config.buffer_batches)
        for number, zone in enumerate(state.zones, 1):
            if zone.started == zone.finished < last_with_room and (reason := self._reason_to_start(number)):
                yield Decision(Start(number, zone.finished + 1), reason)
        yield from super().propose(now)

    def _reason_to_start(self, zone: int) -> str:
        finished = tuple(each.finished for each in self.state.zones)
        if finished[zone - 1] == min(finished):
            return "no other zone has finished fewer batches"
        go, reason = self.consult(
            lambda: self._pacing.may_start(zone, finished),
            is_verdict,
            lambda: Synchronised().may_start(zone, finished),
        )
        return (reason or "the pacing policy allows it") if go else ""

    def commit(self, command: Message, now: float) -> None:
        if not isinstance(command, Start):
            super().commit(command, now)
        elif 1 <= command.zone <= len(self.state.zones):
            zone = self.state.zones[command.zone - 1]
            zone.started = max(zone.started, command.batch)

    def implied_by(self, report: Message) -> Message | None:
        if isinstance(report, Trip) and not report.done:
            return Start(report.zone, report.batch)
        return super().implied_by(report)
