"""What the page shows of a controller, as JSON values. It knows no kind of cell."""

from itertools import islice
from typing import Any

from twin.core.scene import Box, Shape, Track
from twin.core.signals import PackML
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell
from twin.runtime.plant import Plant

Json = dict[str, Any]

_MOST_SHAPES = 3000
_STATES = {state.value: state.name.lower() for state in PackML}


def overview(controller: Controller) -> Json:
    desk = controller.desk.state
    return {
        "time": controller.now,
        "orders": {"accepted": desk.accepted, "open": len(desk.tickets), **desk.ended},
        "decisions": sum(cell.record.decisions for cell in controller.cells.values()),
    }


def flows(plant: Plant) -> list[Json]:
    return [{"from": flow.source, "to": flow.target, "via": flow.via} for flow in plant.flows]


def condition(cell: Cell, now: float, service: Json) -> Json:
    reading = cell.activity(now)
    return {
        "state": reading.state,
        "machine": _STATES.get(cell.record.machine, f"state {cell.record.machine}"),
        "per_hour": reading.recent_per_hour,
        "unit": cell.control.output.unit,
        "shares": reading.times.shares(),
        "recent_shares": reading.recent.shares(),
        "synchronised": cell.control.synchronised,
        "draining": service["draining"],
        "drained": service["drained"],
        "out_of_service": len(cell.control.state.out_of_service),
    }


def drawing(cell: Cell, now: float) -> Json:
    kpis = cell.kpis(now)
    shapes = islice(cell.kind.scene(cell.config, cell.control.state, now), _MOST_SHAPES)
    return {
        "time": now,
        "shapes": [shape_as_list(shape) for shape in shapes],
        "kpis": kpis,
    }


def shape_as_list(shape: Shape) -> list[object]:
    """Lists, since a plant sends thousands of these a second. static/scene.js names the places."""
    if isinstance(shape, Box):
        size = (round(value, 1) for value in (shape.x, shape.y, shape.width, shape.height))
        return ["box", *size, shape.tone, shape.text, shape.id, shape.hint, shape.round]
    if isinstance(shape, Track):
        return ["track", " ".join(f"{x:.1f},{y:.1f}" for x, y in shape.points), shape.width, shape.tone]
    return ["caption", round(shape.x, 1), round(shape.y, 1), shape.text, shape.anchor]
