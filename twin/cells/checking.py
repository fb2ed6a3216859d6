"""What the checkers of several cells share."""

from collections import Counter, OrderedDict, deque
from collections.abc import Hashable, Sequence

from twin.cells.machine import Violate
from twin.cells.witness import Witness
from twin.core.orders import Order
from twin.core.tags import fit

_SOLD_OUT_KEPT = 100


def whole_orders(orders: Sequence[Order]) -> dict[str, Order]:
    """By label, those that come in one part. Of several parts any may be held, so they are the judge's."""
    parts = Counter(order.id for order in orders)
    return {fit(order.id): order for order in orders if parts[order.id] == 1}


class ConveyorChecks:
    """No unit comes or goes unaccounted for, and no place holds too many. ``units`` names them."""

    def __init__(self, violate: Violate, units: str) -> None:
        self._violate, self._units = violate, units
        self._on_hand = 0

    def created(self, count: int = 1) -> None:
        self._on_hand += count

    def removed(self) -> None:
        self._on_hand -= 1

    def holds(self, place: str, count: int, capacity: int) -> None:
        if count > capacity:
            self._violate("capacity", f"{place} was given {count} {self._units}, and has room for {capacity}")

    def count(self, present: int) -> None:
        if present != self._on_hand:
            self._violate("conservation", f"{present} {self._units} are present; {self._on_hand} should be")
            self._on_hand = present


class Finished:
    """The latest orders that were finished, to tell when one is begun again. A soak is too long for all."""

    def __init__(self, kept: int) -> None:
        self._kept = kept
        self._orders: OrderedDict[Hashable, None] = OrderedDict()

    def __contains__(self, order: Hashable) -> bool:
        return order in self._orders

    def add(self, order: Hashable) -> None:
        self._orders[order] = None
        if len(self._orders) > self._kept:
            self._orders.popitem(last=False)


class SellOuts:
    """The fault ``out-of-stock``: the next ``due`` lines to be picked find nothing, then and ever after."""

    def __init__(self, witness: Witness) -> None:
        self.due = 0
        self._witness = witness
        self._lines: deque[tuple[str, int]] = deque(maxlen=_SOLD_OUT_KEPT)

    def meets(self, label: str, line: int) -> bool:
        if self.due:
            self.due -= 1
            self._lines.append((label, line))
            self._witness.sold_out(label)
        return (label, line) in self._lines
