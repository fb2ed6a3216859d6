"""What the page shows of a controller, as JSON values. It knows no kind of cell."""

from collections.abc import Iterator
from heapq import nlargest
from itertools import islice
from typing import Any

from twin.core.scene import Box, Shape, Track
from twin.core.signals import PackML, describe
from twin.runtime.controller import Controller
from twin.runtime.controller.bottleneck import bottleneck
from twin.runtime.controller.cell import Cell
from twin.runtime.live.intake.messages import OrderStatus

Json = dict[str, Any]

_LISTED = 50
_ALARMS_LISTED = 200
_MOST_SHAPES = 3000
_STATES = {state.value: state.name.lower() for state in PackML}


def overview(controller: Controller) -> Json:
    desk, cells = controller.desk, controller.cells.values()
    alarms = [
        (since, cell.name, code, text) for cell in cells for code, (since, text) in cell.record.alarms.items()
    ]
    return {
        "time": controller.now,
        "orders": {"accepted": desk.state.accepted, "open": len(desk.state.tickets), **desk.state.ended},
        "bottleneck": bottleneck(controller, lately=True),
        "decisions": sum(cell.record.decisions for cell in cells),
        "cells": {
            cell.name: {
                "state": _machine_state(cell),
                "alarms": len(cell.record.alarms),
                "synchronised": cell.control.synchronised,
            }
            for cell in cells
        },
        "alarm_count": len(alarms),
        "alarms": [
            {"time": since, "cell": cell, "code": code, "text": text}
            for since, cell, code, text in nlargest(_ALARMS_LISTED, alarms)
        ],
    }


def _machine_state(cell: Cell) -> str:
    return _STATES.get(cell.record.machine, f"state {cell.record.machine}")


def drawing(cell: Cell, now: float) -> Json:
    kpis = cell.kpis(now)
    shapes = islice(cell.kind.scene(cell.config, cell.control.state, now), _MOST_SHAPES)
    return {
        "time": now,
        "shapes": [_shape(shape) for shape in shapes],
        "kpis": kpis,
        "headline": cell.kind.headline,
    }


def decisions(controller: Controller, only: str | None) -> list[Json]:
    """The latest first. Each cell gets a share, or a busy one would push the others out."""
    cells = [cell for cell in controller.cells.values() if only in (None, cell.name) and cell.recent]
    share = max(1, _LISTED // 2 // max(1, len(cells)))
    latest = [
        (time, cell.name, each) for cell in cells for time, each in islice(reversed(cell.recent), share)
    ]
    return [
        {"time": time, "cell": name, "command": describe(each.command), "reason": each.reason}
        for time, name, each in nlargest(_LISTED, latest, key=lambda row: row[0])
    ]


def open_orders(controller: Controller) -> Iterator[OrderStatus]:
    """The oldest first."""
    for order in islice(controller.desk.state.tickets, _LISTED):
        if found := open_order(controller, order):
            yield found


def open_order(controller: Controller, order: str) -> OrderStatus | None:
    if (ticket := controller.desk.state.tickets.get(order)) is None:
        return None
    return OrderStatus(id=order, status="open", accepted_at=ticket.accepted_at, cells=ticket.cells)


def _shape(shape: Shape) -> list[object]:
    """Lists, since a plant sends thousands of these a second. static/scene.js names the places."""
    if isinstance(shape, Box):
        size = (round(value, 1) for value in (shape.x, shape.y, shape.width, shape.height))
        return ["box", *size, shape.tone, shape.text, shape.id, shape.hint, shape.round]
    if isinstance(shape, Track):
        return ["track", " ".join(f"{x:.1f},{y:.1f}" for x, y in shape.points), shape.width, shape.tone]
    return ["caption", round(shape.x, 1), round(shape.y, 1), shape.text, shape.anchor]
