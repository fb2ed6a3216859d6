"""Puts the routes together. Importing this takes half a second, so only the web server's thread does."""

import asyncio
from functools import partial
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from twin.core.errors import TwinError
from twin.dashboard.access import Tokens
from twin.dashboard.bridge import Bridge
from twin.dashboard.control_routes import control_routes
from twin.dashboard.guard import Guard, Viewer
from twin.dashboard.live_board import LiveBoard
from twin.dashboard.metrics import exposition
from twin.dashboard.order_routes import order_routes
from twin.dashboard.page_routes import page_routes
from twin.dashboard.replies import refuse, reply
from twin.dashboard.site import Site
from twin.dashboard.state_routes import state_routes
from twin.runtime.live.intake.messages import Refusal, Submission

_STUCK_SECONDS = 5.0


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Submissions are parsed by the intake itself, so FastAPI does not know of their schema."""
        document = super().openapi()
        submission = Submission.model_json_schema(ref_template="#/components/schemas/{model}")
        components = document.setdefault("components", {})
        components.setdefault("schemas", {}).update(submission.pop("$defs"), Submission=submission)
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{}, {"token": []}]
        return document


def make_app(site: Site, tokens: Tokens) -> ASGIApp:
    app = _App(
        title="warehouse-twin order intake",
        version=version("warehouse-twin"),
        openapi_url="/openapi.json" if site.intake else None,
        docs_url=None,  # both viewers load their scripts from the internet
        redoc_url=None,
    )
    for error in (Refusal, RequestValidationError, HTTPException, TwinError):
        app.add_exception_handler(error, partial(_explain, site))
    if site.page:
        app.include_router(page_routes(site))
    if site.page and site.operations is not None and site.emulation is not None:
        app.include_router(control_routes(site.operations, site.emulation, site.bridge))
    app.include_router(order_routes(site))
    app.include_router(state_routes(site))
    if isinstance(site.board, LiveBoard):
        app.include_router(_monitoring_routes(site, site.board, site.bridge))
    return Guard(app, tokens)


def _monitoring_routes(site: Site, board: LiveBoard, bridge: Bridge) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.get("/healthz")
    async def health() -> Response:
        try:
            troubles = await asyncio.wait_for(bridge.call(board.troubles), _STUCK_SECONDS)
        except TimeoutError:
            troubles = [f"the controller has not answered for {_STUCK_SECONDS:g} s"]
        if site.mqtt is not None and site.mqtt.trouble:
            troubles.append("the order intake cannot reach its broker")
        return reply({"ok": not troubles, "mode": board.mode, "troubles": troubles}, 503 if troubles else 200)

    @router.get("/metrics")
    async def metrics(_: Viewer) -> Response:
        return Response(await exposition(board, bridge), media_type="text/plain; version=0.0.4")

    return router


async def _explain(site: Site, request: Request, error: Exception) -> Response:
    if isinstance(error, Refusal):
        return refuse(error)
    if isinstance(error, RequestValidationError):
        causes = (f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
        return refuse(Refusal("invalid", "; ".join(causes)))
    if isinstance(error, HTTPException):
        if error.status_code == 403:
            return reply({"error": "forbidden", "detail": error.detail}, 403)
        if error.status_code in (404, 405) and (lacking := _lacking(site, request.url.path)):
            return refuse(Refusal("unknown", lacking))
        return reply({"error": "unknown", "detail": str(error.detail).lower()}, error.status_code)
    return refuse(Refusal("unavailable", str(error)))


def _lacking(site: Site, path: str) -> str:
    """Why a route that other runs have is missing from this one."""
    if site.intake is None and path in ("/api/orders", "/api/events"):
        return "this run takes no orders; twin run, demo and shadow do with --intake"
    if site.operations is None and path.startswith(
        ("/api/orders", "/api/alarms", "/api/cells", "/api/forces")
    ):
        return "this server is read-only; twin run and twin demo can change things"
    if not site.page and path.startswith(("/api/cells", "/api/forces")):
        return "--no-dashboard turns off the operator's routes too"
    return ""
