"""The lists of the Orders view. They come from the journal, and so are whole after a restart."""

import math
from collections import deque
from itertools import islice

from twin.dashboard.views import Json
from twin.runtime.controller import Controller, operating
from twin.runtime.controller.desk import OrderEvent
from twin.runtime.live.intake.messages import OrderStatus
from twin.runtime.live.queries import Queries

_LISTED = 50


async def from_journal(controller: Controller, queries: Queries, until: float = math.inf) -> Json:
    page = await queries.orders("held", limit=_LISTED)
    return {
        "held": [each for each in page.orders if (each.ended_at or 0.0) <= until],
        "ended": await queries.latest_ended(_LISTED, until),
        "open": _oldest_open(controller),
    }


class Remembered:
    """Stands in where a run keeps no journal."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._ended: deque[OrderStatus] = deque(maxlen=_LISTED)
        self._held: deque[OrderStatus] = deque(maxlen=_LISTED)
        for event in controller.desk.ended_unheard:
            self._changed(event)
        controller.order_listeners.append(self._changed)

    def lists(self) -> Json:
        return {"held": list(self._held), "ended": list(self._ended), "open": _oldest_open(self._controller)}

    def _changed(self, event: OrderEvent) -> None:
        if event.status != "open":
            ended = OrderStatus(id=event.order, status=event.status, ended_at=event.time, reason=event.reason)
            self._ended.appendleft(ended)
            if event.status == "held":
                self._held.appendleft(ended)


def _oldest_open(controller: Controller) -> list[OrderStatus]:
    return [
        OrderStatus(
            id=order,
            status="open",
            accepted_at=ticket.accepted_at,
            cells=ticket.cells,
            reason=operating.waits_for(controller, order),
        )
        for order, ticket in islice(controller.desk.state.tickets.items(), _LISTED)
    ]
