"""What the page asks for. It polls, so a slow browser only asks less often."""

import time
from functools import partial
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Response

from twin.dashboard import trends, views
from twin.dashboard.access import Caller
from twin.dashboard.guard import Viewer
from twin.dashboard.live_board import LiveBoard
from twin.dashboard.replies import reply
from twin.dashboard.site import Site
from twin.dashboard.telegrams import latest_telegrams
from twin.dashboard.views import Json
from twin.runtime.controller.bottleneck import bottleneck
from twin.runtime.live.intake.messages import Refusal

_STATIC = Path(__file__).parent / "static"
# Windows' registry may call a script plain text, which a browser then refuses to run.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_MOST_DRAWN = 24
_ALARMS_LISTED = 100

_At = Annotated[float | None, Query(allow_inf_nan=False)]


def page_routes(site: Site) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    board = site.board
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES}

    @router.get("/")
    @router.get("/static/{name}")
    def file(name: str = "index.html") -> Response:
        if name not in files:
            raise Refusal("unknown", "there is no such file")
        return Response(files[name].read_bytes(), media_type=_MEDIA_TYPES[files[name].suffix])

    @router.get("/page/about")
    async def about(caller: Viewer) -> Response:
        return reply(await site.bridge.look(partial(_about, site, caller)))

    @router.get("/page/frame")
    async def frame(
        _: Viewer,
        draw: Annotated[list[str], Query(default_factory=list, max_length=_MOST_DRAWN)],
        cell: str | None = None,
        at: _At = None,
    ) -> Response:
        frame = await site.look(partial(_frame, site, cell), at)
        # One cell at a time, so that a large plant holds the controller up no longer than a small one.
        frame["drawings"] = {name: await site.look(partial(_drawing, site, name), at) for name in draw}
        return reply(frame)

    @router.get("/page/trends")
    async def trend(_: Viewer, cell: str | None = None) -> Response:
        samples = await site.bridge.look(lambda: board.samples)
        lags = {link: trends.link_trend(samples, link) for link in (samples[-1].lag_ms if samples else ())}
        own = trends.plant_trends(samples) if cell is None else trends.cell_trends(samples, cell)
        return reply({**own, "lag_ms": lags, "walls": [(each.time, each.wall) for each in samples]})

    @router.get("/page/orders")
    async def orders(_: Viewer, at: _At = None) -> Response:
        async def read() -> Json:
            board.seek(at)
            return await board.orders()

        return reply(await site.bridge.ask(read))

    @router.get("/page/order")
    async def order(_: Viewer, id: str, at: _At = None) -> Response:
        return reply(await site.look(lambda: board.queries.order(id), at))

    @router.get("/page/alarms")
    async def alarm_history(_: Viewer, at: _At = None) -> Response:
        def read() -> list[Json]:
            return [each.as_json() for each in board.alarm_history()[:_ALARMS_LISTED]]

        return reply(await site.look(read, at))

    @router.get("/page/differences")
    async def differences(_: Viewer, at: _At = None) -> Response:
        return reply(await site.look(board.differences, at))

    if isinstance(board, LiveBoard):

        @router.get("/page/tags")
        async def tags(_: Viewer, cell: str, text: Annotated[str, Query(max_length=200)] = "") -> Response:
            return reply(await site.bridge.look(partial(board.tags, cell, text)))

        @router.get("/page/telegrams")
        async def telegrams(
            _: Viewer,
            text: Annotated[str, Query(max_length=200)] = "",
            routine: bool = False,
            faults: bool = False,
        ) -> Response:
            return reply(await site.bridge.look(partial(latest_telegrams, board.live, text, routine, faults)))

    return router


def _about(site: Site, caller: Caller) -> Json:
    plant, emulation = site.board.plant, site.emulation
    return {
        **site.board.about(),
        "title": site.title,
        "started_at": site.started_at,
        "caller": caller.name,
        "operable": site.operations is not None and "operate" in caller.roles,
        "intake": site.intake is not None,
        "flows": views.flows(plant),
        "cells": {
            name: {
                "kind": config.kind,
                "link": config.link,
                "protocol": plant.links[config.link].protocol,
                "faults": emulation.faults(name) if emulation else {},
            }
            for name, config in plant.cells.items()
        },
    }


def _frame(site: Site, cell: str | None) -> Json:
    board, controller = site.board, site.board.controller
    status, alarms = board.status(), board.alarms()
    cells = {
        name: views.condition(each, board.time_of(name), board.queries.service(name))
        for name, each in controller.cells.items()
    }
    for alarm in reversed(alarms):
        if alarm.cleared is None and alarm.cell in cells:
            cells[alarm.cell].update(priority=alarm.kind.priority, trouble=alarm.text)
    return {
        **views.overview(controller),
        **status,
        "started_at": site.started_at,
        "wall": time.time(),
        "cells": cells,
        "devices": board.queries.service(cell)["devices"] if cell in controller.cells else {},
        "bottleneck": bottleneck(controller, status.get("time"), lately=True),
        "alarms": [each.as_json() for each in alarms[:_ALARMS_LISTED]],
        "alarm_count": sum(each.cleared is None for each in alarms),
        "unacknowledged": sum(each.acknowledged is None for each in alarms),
        "latest": board.decisions.latest(cell),
        "forced": dict(site.emulation.forced) if site.emulation else {},
    }


def _drawing(site: Site, name: str) -> Json | None:
    """In a journal, a cell may have joined the plant later."""
    if (cell := site.board.controller.cells.get(name)) is None:
        return None
    drifts = cell.drift if isinstance(site.board, LiveBoard) else {}  # no snapshot holds them
    ratios = {device: drift.ratio for device, drift in drifts.items()}
    return {**views.drawing(cell, site.board.time_of(name)), "drift": ratios}
