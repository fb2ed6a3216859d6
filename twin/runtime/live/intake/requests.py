"""Takes orders while the plant runs, whatever carries them. Call it on the controller's event loop.

No answer is given before the journal holds what it says. A WMS that got no answer sends the same request
again, to this process or to the next one on the same journal.
"""

import time
from collections.abc import Callable

from twin.runtime.journal.entries import Acted
from twin.runtime.journal.lookup import OrderRow
from twin.runtime.live.intake.messages import (
    MAX_ORDERS,
    Events,
    NewOrder,
    Orders,
    OrderStatus,
    Receipt,
    Receipts,
    Refusal,
    Stock,
    Submission,
    Trace,
    check_size,
    parse,
)
from twin.runtime.live.operations import Operations
from twin.runtime.live.running import Live
from twin.runtime.plant.intake import IntakeSettings

_BYTES_PER_ORDER = 256  # so that long or unreadable requests use up the allowance too


class Intake:
    """From its making on, the run makes up no order, and does not end for want of work."""

    def __init__(
        self, live: Live, settings: IntakeSettings, clock: Callable[[], float] = time.monotonic
    ) -> None:
        controller = live.controller
        assert controller.journal is not None
        self._live, self._controller, self._journal = live, controller, controller.journal
        self._settings, self._clock = settings, clock
        self._operations = Operations(live)
        self._flush, self.queries = self._operations.flush, self._operations.queries
        self._allowance, self._allowance_at = settings.max_orders_per_second, clock()
        live.waits_for_orders = True
        if controller.desk.state.makes_up_orders:
            controller.desk.stop_making_up_orders()
            self._journal.snapshot(controller.now, controller.snapshot())  # a restart makes none up either
            live.flush()

    @property
    def ended(self) -> int:
        """The number of the latest event."""
        return self._controller.desk.events

    def nothing_after(self, number: int) -> bool:
        """Whether the next event is still to be waited for."""
        return self.ended <= number and not self._live.stopping

    def submit(self, payload: bytes, actor: str = "") -> Receipts:
        check_size(len(payload))
        charged = max(1.0, len(payload) / _BYTES_PER_ORDER)
        self._admit(charged)
        orders = parse(Submission, payload).orders
        self._allowance -= max(0.0, len(orders) - charged)
        self._flush()
        new = self._new_among(orders)
        if new:
            self._accept(new, actor)
        return Receipts(
            orders=[
                Receipt(id=order.id, status=self._row(order.id).status, repeat=not new.pop(order.id, None))
                for order in orders
            ]
        )

    def cancel(self, order: str, actor: str = "", operator: bool = False) -> OrderStatus:
        self._admit(1)
        return self._operations.cancel(order, actor, operator)

    def retry(self, order: str, actor: str = "") -> OrderStatus:
        self._admit(1)
        return self._operations.retry(order, actor)

    def find(self, order: str) -> OrderStatus:
        self._ready_to_answer()
        return self.queries.order(order)

    async def orders(
        self, status: str | None = None, after: str = "", limit: int = 100, text: str = ""
    ) -> Orders:
        self._ready_to_answer()
        return await self.queries.orders(status, after, limit, text)

    async def trace(self, name: str, kind: str | None = None) -> Trace:
        self._ready_to_answer()
        return await self.queries.trace(name, kind)

    def stock(self, sku: str) -> Stock:
        self._ready_to_answer()
        return self.queries.stock(sku)

    def events(self, after: int, journal: str | None = None) -> Events:
        """``journal`` is the id that came with the event ``after``, if the sender wants it checked."""
        self.check_cursor(journal)
        self._flush()
        return Events(events=self.queries.events(after, MAX_ORDERS), journal=self._journal.id)

    def check_cursor(self, journal: str | None) -> None:
        if journal not in (None, self._journal.id):
            cause = (
                f"your event number belongs to the journal {journal!r:.80}, and this is {self._journal.id!r}"
            )
            raise Refusal("conflict", f"{cause}; settle your open orders by hand, and start again from 0")

    def _ready_to_answer(self) -> None:
        self._admit(1)
        self._flush()

    def _new_among(self, orders: list[NewOrder]) -> dict[str, tuple[NewOrder, str]]:
        new: dict[str, tuple[NewOrder, str]] = {}
        for order in orders:
            digest, row = order.digest(), self._journal.find_order(order.id)
            earlier = row.digest if row else new.setdefault(order.id, (order, digest))[1]
            # An order from a file has no digest, and is taken to be the same one.
            if earlier not in ("", digest):
                raise Refusal("conflict", f"the id {order.id!r} belongs to an order with other lines")
        return new

    def _accept(self, new: dict[str, tuple[NewOrder, str]], actor: str) -> None:
        controller, limit = self._controller, self._settings.max_open_orders
        if len(new) > limit:
            raise Refusal("too-large", f"intake.max_open_orders is {limit:,}; send fewer at once")
        if (count := len(controller.desk.state.tickets)) + len(new) > limit:
            raise Refusal("too-fast", f"{count:,} orders are open; intake.max_open_orders is {limit:,}", 10.0)
        now, subject = controller.now, next(iter(new)) if len(new) == 1 else f"{len(new)} orders"
        self._operations.note(Acted(actor, "submit", subject), orders=list(new))
        controller.accept([order.accepted_at(now) for order, _ in new.values()])
        for order, digest in new.values():
            self._journal.digest(order.id, digest)
        self._flush()
        self._live.stir()

    def _row(self, order: str) -> OrderRow:
        if (row := self._journal.find_order(order)) is None:
            raise Refusal("unknown", f"there is no order {order!r:.220}")
        return row

    def _admit(self, cost: float) -> None:
        """A token bucket that may be overdrawn once, so that no request is too big ever to pass."""
        rate, now = self._settings.max_orders_per_second, self._clock()
        self._allowance = min(rate, self._allowance + (now - self._allowance_at) * rate)
        self._allowance_at = now
        if self._allowance <= 0:
            wait_seconds = round(0.001 - self._allowance / rate, 3)
            raise Refusal("too-fast", f"intake.max_orders_per_second is {rate:g}", wait_seconds)
        self._allowance -= cost
