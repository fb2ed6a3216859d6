"""Draws the three buffers with their heads to the left, the carousel behind them, and the robot."""

from collections.abc import Iterator
from itertools import islice

from twin.cells.workstation.config import WorkstationConfig
from twin.cells.workstation.signals import Move
from twin.cells.workstation.state import Pallet, Stage, WorkstationState
from twin.core.scene import Box, Caption, Shape, Tone, Track
from twin.planning.picking_trips import Buffer

_LEFT, _RIGHT = 130.0, 880.0
_RAIL, _ORDERS, _PRODUCTS, _RECIRCULATION, _CAROUSEL = 50.0, 110.0, 185.0, 260.0, 335.0
_ROW = 52.0


def draw(config: WorkstationConfig, state: WorkstationState, now: float) -> Iterator[Shape]:
    places, pitch = config.buffer_places, (_RIGHT - _LEFT) / config.buffer_places
    size = min(44.0, pitch * 0.8)

    def x_of(place: float) -> float:
        return _LEFT + (place - 0.5) * pitch

    rows = {"orders": _ORDERS, "products": _PRODUCTS, "recirculation": _RECIRCULATION, "carousel": _CAROUSEL}
    for name, y in rows.items():
        yield Track(((_LEFT, y), (_RIGHT, y)), width=_ROW)
        yield Caption(_LEFT - 34, y + 5, name, "end")
    edge, top, bottom = x_of(config.reach_places + 0.5), _ORDERS - 34, _RECIRCULATION + 34
    yield Track(((_LEFT, top), (edge, top), (edge, bottom), (_LEFT, bottom), (_LEFT, top)), 1, "active")
    yield Track(((_LEFT, _RAIL), (edge, _RAIL)), 4, "idle")
    yield Caption(_LEFT - 34, _RAIL + 5, "robot", "end")

    called = sum(stage is Stage.CALLED for order in state.orders for stage in order.lines.values())
    waiting = max(0, len(state.orders) - places) + len(state.backlog)
    yield Caption(_RIGHT + 34, _ORDERS + 5, f"{waiting} more", "start")
    yield Caption(_RIGHT + 34, _PRODUCTS + 5, f"{called} called", "start")
    yield Caption(_RIGHT + 34, _CAROUSEL + 5, f"{len(state.carousel)} of {config.carousel_places}", "start")

    for place, order in enumerate(islice(state.orders, places), 1):
        tone: Tone = "warning" if order.trouble else "active" if order.left else "idle"
        hint = f"order {order.id or order.label}: {order.trouble or f'{order.left} lines to pick'}"
        yield Box(x_of(place), _ORDERS, size, size, tone, _short(order.number), f"order-{order.number}", hint)
    for y, pallets in ((_PRODUCTS, state.products), (_RECIRCULATION, state.carousel)):
        for place, pallet in enumerate(pallets[:places], 1):
            yield _pallet(pallet, x_of(place), y, size)
    behind = state.carousel[places:]
    step = min(pitch, (_RIGHT - _LEFT) / max(1, len(behind)))
    for place, pallet in enumerate(behind, 1):
        yield _pallet(pallet, _RIGHT - (place - 0.5) * step, _CAROUSEL, min(size, step * 0.8))

    place, y = _robot(config, state, now)
    yield Box(
        x_of(min(max(place, 1), places)), y, 28, 28, "active", "R", id="robot", hint="robot", round=True
    )


def _pallet(pallet: Pallet, x: float, y: float, size: float) -> Box:
    if not pallet.order:
        return Box(x, y, size, size, "warning", "?", hint="no order waits for this pallet")
    name = f"{pallet.order}/{pallet.line}"
    hint = f"pallet {name}" + (": done with, and waits to leave" if pallet.spent else "")
    text = _short(pallet.order) if size > 24 else ""
    return Box(x, y, size, size, "idle" if pallet.spent else "active", text, name, hint)


def _robot(config: WorkstationConfig, state: WorkstationState, now: float) -> tuple[int, float]:
    """Over the product pallet for the first half of a pick, and over the order for the second."""
    job = state.job
    if job is None or job.move != Move.PICK:
        return state.robot, _RAIL
    fetch_seconds = config.handling_seconds / 2 + config.travel_seconds * abs(state.robot - job.place)
    if state.uptime(now) - state.progress_at < fetch_seconds:
        return job.place, (_PRODUCTS if job.buffer == Buffer.PRODUCT else _RECIRCULATION) - _ROW / 2
    return job.order_place, _ORDERS - _ROW / 2


def _short(number: int) -> str:
    return str(number % 1000)
