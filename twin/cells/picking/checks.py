"""Judges what is really picked. It knows the shelves and the order file, not the controller's mind."""

from collections import Counter
from collections.abc import Mapping, Sequence

from twin.cells.checking import Finished, whole_orders
from twin.cells.machine import Violate
from twin.cells.picking.config import PickingConfig
from twin.cells.picking.signals import Assign, Stop
from twin.cells.picking.stock import Stock
from twin.core.orders import Order
from twin.core.tags import fit

_FINISHED_KEPT = 2000


class PickingChecks:
    def __init__(
        self, config: PickingConfig, stock: Stock, orders: Sequence[Order], violate: Violate
    ) -> None:
        self._config, self._stock, self._violate = config, stock, violate
        self._on_file = whole_orders(orders)
        self._owed: dict[str, dict[int, int]] = {}  # units by line, of the orders that have been begun
        self._attempts: dict[str, int] = {}
        self._in_batch: set[str] = set()
        self._finished = Finished(_FINISHED_KEPT)

    def accepted(self, number: int, orders: Mapping[int, Assign], stops: Sequence[Stop]) -> None:
        config = self._config
        if len(orders) > config.most_orders or len(stops) > config.most_lines:
            room = f"{config.most_orders} orders and {config.most_lines} lines"
            self._violate(
                "capacity", f"batch {number} has {len(orders)} and {len(stops)}; there is room for {room}"
            )
        for slot, order in orders.items():
            self._begin(order.order, [stop for stop in stops if stop.slot == slot])

    def _begin(self, label: str, stops: Sequence[Stop]) -> None:
        if label in self._in_batch or label in self._finished:
            self._violate("done-twice", f"order {label} was released twice")
        asked = {stop.line: stop.quantity for stop in stops}
        if asked != (owed := self._owed.get(label, asked)):
            detail = f"order {label} still needs {owed} (line: pieces), and its stops ask for {asked}"
            self._violate("wrong-pick", detail)
        elif label not in self._owed and (order := self._on_file.get(label)) is not None:
            wanted = Counter((fit(line.sku), line.quantity) for line in order.lines)
            if wanted != Counter((stop.sku, stop.quantity) for stop in stops):
                self._violate("wrong-pick", f"the stops of order {label} are not its lines")
        self._owed[label] = asked
        self._attempts[label] = self._attempts.get(label, 0) + 1
        self._in_batch.add(label)

    def picked(self, label: str, stop: Stop, units: int) -> None:
        if self._stock.find(stop.sku) != (stop.zone, stop.position):
            self._violate("wrong-location", f"{stop.sku} is not in zone {stop.zone} at {stop.position}")
        owed = self._owed.get(label, {})
        if units > owed.get(stop.line, 0):
            self._violate("done-twice", f"line {stop.line} of order {label} got more than was asked")
        owed[stop.line] = owed.get(stop.line, 0) - units

    def finished(self, label: str, short_lines: int) -> None:
        """The order leaves its batch, of which the terminals say that so many of its lines were short."""
        self._in_batch.discard(label)
        owed = {line: units for line, units in self._owed.pop(label, {}).items() if units > 0}
        if len(owed) != short_lines:
            self._violate("conservation", f"order {label} left with {len(owed) - short_lines} lines unpicked")
        if owed and self._attempts.get(label, 0) <= self._config.repicks:
            self._owed[label] = owed
            return
        self._attempts.pop(label, None)
        self._finished.add(label)

    def drained(self) -> None:
        for label in self._owed:
            why = (
                "is still being picked"
                if label in self._in_batch
                else "was picked short, and neither picked again nor held"
            )
            self._violate("incomplete-order", f"order {label} {why}")
