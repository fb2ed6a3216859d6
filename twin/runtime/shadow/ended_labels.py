"""Why a label has no open order. A control forgets an order as soon as it ends."""

from collections import OrderedDict

from twin.cells.shadowing import Shadowing
from twin.core.orders import Order
from twin.runtime.controller import Controller
from twin.runtime.controller.desk import OrderEvent

_LABELS_KEPT = 20_000
_ENDED = {
    "completed": "its order was already complete",
    "held": "its order was held, and we no longer follow it",
    "cancelled": "its order was cancelled, or we lost track of it",
}


class EndedLabels:
    def __init__(self, controller: Controller, shadowing: Shadowing) -> None:
        self._shadowing = shadowing
        self._latest = OrderedDict[str, str]()
        self._passed_by = OrderedDict[str, str]()
        # An order that passes the line by ends when it is read, which may be long before its tote comes.
        self._passed_by_kept = _LABELS_KEPT + controller.desk.state.lines_read
        controller.order_listeners.append(self._changed)

    def cause(self, label: str) -> str:
        """Empty if we know of no order with this label."""
        return self._passed_by.get(label) or self._latest.get(label, "")

    def _changed(self, event: OrderEvent) -> None:
        if event.account is None or event.status == "open":
            return
        order = Order(event.order, tuple(each.line for each in event.account.lines))
        labels = self._shadowing.labels_of(order) or [line.barcode for line in order.lines if line.barcode]
        if event.status == "completed" and (cause := self._shadowing.passes_by(labels)):
            table, kept = self._passed_by, self._passed_by_kept
        else:
            table, kept, cause = self._latest, _LABELS_KEPT, _ENDED[event.status]
        for label in labels:
            table[label] = cause
        while len(table) > kept:
            table.popitem(last=False)
