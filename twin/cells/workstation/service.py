"""The workstation as operators and a WMS see it: what is on each order pallet."""

from collections.abc import Iterable, Iterator, Sequence

from twin.cells.workstation.signals import Call, Done, Job, Move, Open, Scan
from twin.cells.workstation.state import OrderPallet, Stage
from twin.cells.workstation.tracking import Tracker
from twin.core.goods import Goods
from twin.core.operable import Thing
from twin.core.orders import Order
from twin.core.signals import Message
from twin.core.tags import fit


class Serviced(Tracker):
    live_keys = ("policy", "*_seconds", "repicks", "max_order_lines")

    def objection(self, order: Order) -> str:
        size, limit = len(order.lines), self.config.max_order_lines
        return (
            ""
            if limit is None or size <= limit
            else f"its {size} lines do not fit an order pallet of {limit}"
        )

    def waiting(self) -> Iterable[str]:
        return (order.id for order in self.state.backlog if order.id)

    def untouched(self, order: str) -> bool:
        pallet = self._book.by_label.get(fit(order))
        if pallet is None or pallet.failures or len(pallet.lines) < len(pallet.skus):
            return False
        return max(pallet.lines.values()) <= (Stage.UPSTREAM if self.config.fed_by_line else Stage.READY)

    def goods(self, order: Order) -> Sequence[Goods]:
        pallet = self._book.by_label.get(fit(order.id))
        return () if pallet is None else pallet.tally(self.config.fed_by_line)(order)

    def concerns(self, message: Message) -> Iterator[Thing]:
        orders = self.state.orders
        pallet: OrderPallet | None = None
        if isinstance(message, Open):
            pallet = self._book.by_label.get(message.label)
        elif isinstance(message, Call | Scan):
            pallet = self._book.by_number.get(message.order)
        elif isinstance(message, Job | Done) and message.move in (Move.PICK, Move.CLEAR):
            pallet = orders[message.order_place - 1] if 1 <= message.order_place <= len(orders) else None
        if pallet is not None and pallet.id:
            yield Thing("order", pallet.id)
