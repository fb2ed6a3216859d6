"""The emulator's page: the moving plan, the image, and a way to force an input.

It is served on the equipment's own event loop. A request is short, and needs no lock.
"""

import asyncio
import json
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib.resources import files
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from plc_emulators.raw_io.cycle import IoEmulator
from plc_emulators.raw_io.floor import Floor
from twin.core.errors import InputError
from twin.dashboard.access import Tokens
from twin.dashboard.guard import Guard
from twin.dashboard.server import web_config
from twin.dashboard.views import shape_as_list

_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_LONGEST_BODY = 4096


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Ctrl-C is the emulator's."""
        yield


async def serve_page(emulator: IoEmulator, listener: socket.socket, tokens: Tokens, title: str) -> None:
    """Until it is cancelled."""
    server = _Server(web_config(Guard(Starlette(routes=routes(emulator, title)), tokens)))
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        server.should_exit = True
        await serving


def routes(emulator: IoEmulator, title: str) -> list[Route]:
    # Ours come last, and so replace the dashboard's files of the same name.
    folders = (files("twin.dashboard") / "static", files(__package__) / "static")
    static = {each.name: each for folder in folders for each in folder.iterdir() if each.is_file()}

    async def file(request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in static:
            return _refusal(404, "there is no such file")
        return Response(static[name].read_bytes(), media_type=_MEDIA_TYPES.get(name.rpartition(".")[2]))

    async def state(request: Request) -> Response:
        if {"view", "operate"}.isdisjoint(request.scope["caller"].roles):
            return _refusal(403, "this needs the role view or operate")
        cells = {name: _cell(floor, emulator.env.now) for name, floor in emulator.floors.items()}
        violations = [asdict(violation) for violation in emulator.violations]
        return JSONResponse(
            {"title": title, "time": emulator.env.now, "cells": cells, "violations": violations}
        )

    async def force(request: Request) -> Response:
        if "operate" not in request.scope["caller"].roles:
            return _refusal(403, "this needs the role operate")
        body = b""
        async for part in request.stream():
            if len(body := body + part) > _LONGEST_BODY:
                return _refusal(413, "the request is too long")
        try:
            match json.loads(body):
                case {"tag": str(tag), "value": value}:
                    emulator.force(tag, value)
                    return JSONResponse({"tag": tag, "forced": value is not None})
        except InputError as error:
            return _refusal(422, str(error))
        except (ValueError, RecursionError):
            pass
        return _refusal(422, 'send {"tag": NAME, "value": VALUE}; the value null ends the force')

    pages = [Route("/", file), Route("/static/{name}", file)]
    return [*pages, Route("/api/io", state), Route("/api/io/force", force, methods=["POST"])]


def _cell(floor: Floor, now: float) -> dict[str, Any]:
    outputs = {
        tag.name: value
        for block, values in floor.outputs.items()
        for tag, value in zip(block.tags, values, strict=True)
    }
    return {
        "plc_heard": floor.powered,
        "exits": floor.checks.exits,
        "outputs": outputs,
        "inputs": {tag.name: value for tag, value in floor.inputs.shown.items()},
        "forced": [tag.name for tag in floor.inputs.forced],
        "scene": {"time": now, "shapes": [shape_as_list(shape) for shape in floor.draw()]},
    }


def _refusal(code: int, detail: str) -> Response:
    return JSONResponse(
        {"error": {403: "forbidden", 404: "unknown"}.get(code, "invalid"), "detail": detail}, code
    )
