"""The order intake over HTTP. These routes, and no others, are in /openapi.json."""

import asyncio
import time
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from twin.dashboard.bridge import Bridge
from twin.dashboard.replies import STATUS_CODES, body_of, reply
from twin.runtime.live.intake.messages import Events, OrderStatus, Problem, Receipts, Refused
from twin.runtime.live.intake.requests import Intake

_POLL_SECONDS = 0.1
_SUBMISSION = {"application/json": {"schema": {"$ref": "#/components/schemas/Submission"}}}


def order_routes(intake: Intake, bridge: Bridge) -> APIRouter:
    router = APIRouter(prefix="/api", generate_unique_id_function=lambda route: route.name)

    @router.post(
        "/orders",
        status_code=201,
        response_model=Receipts,
        responses={
            200: {"model": Receipts, "description": "Every order had been accepted before"},
            **_refusals("conflict", "too-large", "too-fast"),
        },
        openapi_extra={"requestBody": {"required": True, "content": _SUBMISSION}},
    )
    async def submit_orders(request: Request) -> Response:
        """The answer comes once the orders are in the journal. Without one, send the same request again."""
        body = await body_of(request)
        receipts = await bridge.call(lambda: intake.submit(body))
        return reply(receipts, 200 if all(receipt.repeat for receipt in receipts.orders) else 201)

    @router.get("/orders/{id:path}", responses=_refusals("unknown", "too-fast"))
    async def query_order(id: str) -> OrderStatus:
        return await bridge.call(lambda: intake.find(id))

    @router.delete("/orders/{id:path}", responses=_refusals("unknown", "conflict", "too-fast"))
    async def cancel_order(id: str) -> OrderStatus:
        """Withdraws an order unless work on it has begun."""
        return await bridge.call(lambda: intake.cancel(id))

    @router.get("/events", responses=_refusals())
    async def list_events(
        after: Annotated[int, Query(ge=0, lt=2**63, description="The last number that you have seen")] = 0,
        wait_seconds: Annotated[float, Query(ge=0, le=60, description="How long to wait for one")] = 0,
    ) -> Events:
        """Up to 1,000 orders that have ended, in the order in which they did."""
        give_up_at = time.monotonic() + wait_seconds
        while time.monotonic() < give_up_at and await bridge.call(lambda: intake.nothing_after(after)):  # noqa: ASYNC110
            await asyncio.sleep(_POLL_SECONDS)
        return await bridge.look(lambda: intake.events(after))

    return router


def _refusals(*problems: Problem) -> dict[int | str, dict[str, Any]]:
    return {STATUS_CODES[each]: {"model": Refused} for each in (*problems, "invalid", "unavailable")}
