"""Logs what happens in a live run, for a log collector. The journal remains the full record."""

import asyncio
import logging

from twin.runtime.controller import Controller
from twin.runtime.controller.desk import OrderEvent

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.1


async def log_events(controller: Controller) -> None:
    """Orders are logged as they change. Alarms are looked for ten times a second."""
    controller.order_listeners.append(_log_order)
    known: dict[tuple[str, str], tuple[float, str]] = {}
    while True:
        cells = controller.cells
        standing = {(name, code): each for name in cells for code, each in cells[name].record.alarms.items()}
        for cell, code in known.keys() - standing.keys():
            fields = {"cell": cell, "code": code, "plant_seconds": cells[cell].record.now}
            log.info("%s: %s cleared", cell, code, extra={"event": "cleared", **fields})
        for cell, code in (key for key, each in standing.items() if known.get(key, [None])[0] != each[0]):
            since, text = standing[cell, code]
            fields = {"cell": cell, "code": code, "plant_seconds": since}
            fields["priority"] = cells[cell].alarm_kind(code, text).priority
            log.warning("%s: %s", cell, text, extra={"event": "alarm", **fields})
        known = standing
        await asyncio.sleep(_LOOK_SECONDS)


def _log_order(event: OrderEvent) -> None:
    fields = {
        "order": event.order,
        "status": event.status,
        "reason": event.reason,
        "plant_seconds": event.time,
    }
    log.info("order %s is %s", event.order, event.status, extra={"event": "order", **fields})
