"""What the page asks for. It polls, so a slow browser only asks less often."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, TypeVar

from fastapi import APIRouter, Query, Response

from twin.dashboard import trends, views
from twin.dashboard.live_board import LiveBoard, cell_named
from twin.dashboard.replies import reply
from twin.dashboard.site import Site
from twin.dashboard.views import Json
from twin.runtime.live.intake.messages import Refusal

T = TypeVar("T")

_STATIC = Path(__file__).parent / "static"
# Windows' registry may call a script plain text, which a browser then refuses to run.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_MOST_DRAWN = 24

_At = Annotated[float | None, Query(allow_inf_nan=False)]


def page_routes(site: Site) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    board = site.board
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES}

    async def look(at: float | None, read: Callable[[], T]) -> T:
        def seek_and_read() -> T:
            board.seek(at)
            return read()

        return await site.bridge.look(seek_and_read)

    @router.get("/")
    @router.get("/static/{name}")
    def file(name: str = "index.html") -> Response:
        if name not in files:
            raise Refusal("unknown", "there is no such file")
        return Response(files[name].read_bytes(), media_type=_MEDIA_TYPES[files[name].suffix])

    @router.get("/page/about")
    async def about() -> Response:
        return reply(await site.bridge.look(partial(_about, site)))

    @router.get("/page/frame")
    async def frame(
        draw: Annotated[list[str], Query(default_factory=list, max_length=_MOST_DRAWN)],
        cell: str | None = None,
        at: _At = None,
    ) -> Response:
        frame = await look(at, partial(_frame, site, cell))
        # One cell at a time, so that a large plant holds the controller up no longer than a small one.
        frame["drawings"] = {name: await look(at, partial(_drawing, site, name)) for name in draw}
        return reply(frame)

    @router.get("/page/trends")
    async def trend(cell: str | None = None) -> Response:
        if cell is not None:
            await site.bridge.look(lambda: cell_named(board.controller, cell))
        samples = await site.bridge.look(lambda: board.samples)
        lags = {link: trends.link_trend(samples, link) for link in (samples[-1].lag_ms if samples else ())}
        own = trends.plant_trends(samples) if cell is None else trends.cell_trends(samples, cell)
        return reply({**own, "lag_ms": lags})

    @router.get("/page/orders")
    async def orders(find: str = "", at: _At = None) -> Response:
        def read() -> Json:
            return {
                "found": board.find_order(find) if find else None,
                "open": list(views.open_orders(board.controller)),
                "ended": board.ended_orders(),
            }

        return reply(await look(at, read))

    @router.get("/page/differences")
    async def differences(at: _At = None) -> Response:
        return reply(await look(at, board.differences))

    if isinstance(board, LiveBoard):

        @router.get("/page/tags")
        async def tags(cell: str, text: Annotated[str, Query(max_length=200)] = "") -> Response:
            return reply(await site.bridge.look(partial(board.tags, cell, text)))

    return router


def _about(site: Site) -> Json:
    plant, controls = site.board.controller.run.plant, site.controls
    onward = {flow.source: flow.target for flow in plant.flows}
    return {
        **site.board.about(),
        "title": site.title,
        "started_at": site.started_at,
        "operable": controls is not None,
        "intake": site.intake is not None,
        "cells": {
            name: {
                "kind": config.kind,
                "link": config.link,
                "protocol": plant.links[config.link].protocol,
                "feeds": onward.get(name),
                "faults": controls.faults(name) if controls else {},
            }
            for name, config in plant.cells.items()
        },
    }


def _frame(site: Site, cell: str | None) -> Json:
    controller = site.board.controller
    return {
        **views.overview(controller),
        **site.board.status(),
        "started_at": site.started_at,
        "latest": views.decisions(controller, cell),
        "forced": dict(site.controls.forced) if site.controls else {},
        "intake_trouble": site.mqtt.trouble if site.mqtt else None,
    }


def _drawing(site: Site, name: str) -> Json:
    cell = cell_named(site.board.controller, name)
    drifts = cell.drift if isinstance(site.board, LiveBoard) else {}  # no snapshot holds them
    ratios = {device: drift.ratio for device, drift in drifts.items()}
    return {**views.drawing(cell, site.board.time_of(name)), "drift": ratios}
