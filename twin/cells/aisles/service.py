"""The aisles as operators and a WMS see them: pickers and aisles out of service, and what is on the carts."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from twin.cells.aisles.config import AislesConfig
from twin.cells.aisles.demand import located
from twin.cells.aisles.routes import detours
from twin.cells.aisles.signals import Close, Go, Load, Picked, Status, Stop
from twin.cells.aisles.state import AislesState
from twin.cells.aisles.tracking import Tracker
from twin.cells.locations import location_of
from twin.core.goods import Goods
from twin.core.operable import Shelf, Thing
from twin.core.orders import Order
from twin.core.signals import Message
from twin.planning.batching.problem import objection


class Serviced(Tracker):
    live_keys = ("*_seconds", "pick_variation", "aisle_spacing_positions", "batching", "planning.*")
    growing_keys = ("pickers",)

    def carry_over(self, config: AislesConfig, fresh: Callable[[], AislesState]) -> None:
        state = self.state
        state.idle = [picker for picker in state.idle if picker <= config.pickers]
        state.away = [picker for picker in state.away if picker <= config.pickers]

    def objection(self, order: Order) -> str:
        config = self.config
        return objection(located(order, config.layout), config.layout, config.cart) or ""

    def waiting(self) -> Iterable[str]:
        return filter(self.untouched, self._backlog.orders())

    def untouched(self, order: str) -> bool:
        return order in self._backlog and (work := self.state.work[order]).rest is work.order

    def goods(self, order: Order) -> Sequence[Goods]:
        if (work := self.state.work.get(order.id)) is None:
            return ()
        carts = (f"cart of picker {n}" for n, trip in self.state.trips.items() if order.id in trip.orders)
        return work.tally(next(carts, "station"))(order)

    def devices(self) -> Sequence[str]:
        pickers = (f"picker-{number}" for number in range(1, self.config.pickers + 1))
        return [*pickers, *(f"aisle-{number}" for number in range(1, self.config.aisles + 1))]

    def obstacle(self, order: Order) -> str:
        closed = self._closed_aisles()
        if len(self.state.out_of_service) - len(closed) >= self.config.pickers:
            return "every picker"
        return self._closed_to(order) if closed else ""

    def _closed_to(self, order: Order) -> str:
        closed = self._closed_aisles()
        needed = {line.aisle for line in located(order, self.config.layout).lines}
        cut_off = (aisle for aisle in closed if not detours(self.config.layout, aisle, closed))
        aisle = next((aisle for aisle in closed if aisle in needed), None) or next(cut_off, None)
        return f"aisle-{aisle}" if aisle else ""

    def shelves(self, sku: str, sent_here: bool) -> Iterable[Shelf]:
        aisle, position = location_of(sku, self.config.aisles, self.config.positions)
        return [Shelf(f"aisle {aisle}, position {position}")] if sent_here else []

    def concerns(self, message: Message) -> Iterator[Thing]:
        orders: Sequence[str | None] = ()
        if isinstance(message, Load | Close):
            orders = [self._by_label.get(message.order)]
        elif isinstance(message, Stop | Picked | Go | Status) and (trip := self._trip(message)):
            if isinstance(message, Picked):
                slot = trip.visits[message.stop - 1].slot if 1 <= message.stop <= len(trip.visits) else 0
                orders = trip.orders[slot - 1 : slot]
            else:
                orders = (
                    trip.orders[message.slot - 1 : message.slot] if isinstance(message, Stop) else trip.orders
                )
        return (Thing("order", order) for order in orders if order)

    def _closed_aisles(self) -> list[int]:
        out = self.state.out_of_service
        return [int(device.removeprefix("aisle-")) for device in out if device.startswith("aisle-")]
