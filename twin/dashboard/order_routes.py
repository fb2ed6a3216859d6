"""Orders over HTTP. These routes, and no others, are in /openapi.json.

Any run answers questions. One that drives also cancels and retries, and one with an intake takes orders.
"""

import asyncio
import time
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from twin.dashboard.access import Caller
from twin.dashboard.bridge import Bridge
from twin.dashboard.guard import Anyone, OperatorOrWms, Wms
from twin.dashboard.replies import STATUS_CODES, body_of, reply
from twin.dashboard.site import Site
from twin.runtime.live.intake.messages import (
    MAX_ORDERS,
    Events,
    Matches,
    Orders,
    OrderStatus,
    Problem,
    Receipts,
    Refused,
    Stock,
    Trace,
)
from twin.runtime.live.intake.requests import Intake
from twin.runtime.live.operations import Operations
from twin.runtime.live.queries import Queries

_POLL_SECONDS = 0.1
_SUBMISSION = {"application/json": {"schema": {"$ref": "#/components/schemas/Submission"}}}
_LONGEST_TEXT = 1000


def order_routes(site: Site) -> APIRouter:
    router = APIRouter(prefix="/api", generate_unique_id_function=lambda route: route.name)
    _add_questions(router, site)
    if site.operations is not None:
        _add_changes(router, site.operations, site.intake, site.bridge)
    if site.intake is not None:
        _add_intake(router, site.intake, site.bridge)
    return router


def _add_questions(router: APIRouter, site: Site) -> None:
    bridge = site.bridge

    def source(caller: Caller) -> Intake | Queries:
        """People do not use up the WMS's allowance of requests, nor does it shut them out."""
        if site.intake is not None and "wms" in caller.roles:
            return site.intake
        site.board.seek(None)
        return site.board.queries

    @router.get("/orders", responses=_refusals("too-fast"))
    async def list_orders(
        caller: Anyone,
        status: Literal["open", "completed", "held", "cancelled"] | None = None,
        text: Annotated[str, Query(max_length=_LONGEST_TEXT, description="A part of the id")] = "",
        after: Annotated[str, Query(max_length=_LONGEST_TEXT, description="`next` of the last page")] = "",
        limit: Annotated[int, Query(ge=1, le=MAX_ORDERS)] = 100,
    ) -> Orders:
        """In the order of their ids."""
        return await bridge.ask(lambda: source(caller).orders(status, after, limit, text))

    @router.get("/orders/{id:path}", responses=_refusals("unknown", "too-fast"))
    async def query_order(caller: Anyone, id: str) -> OrderStatus:
        def read() -> OrderStatus:
            asked = source(caller)
            return asked.find(id) if isinstance(asked, Intake) else asked.order(id)

        return await bridge.call(read)

    @router.get("/search", responses=_refusals())
    async def search(
        _: Anyone, text: Annotated[str, Query(min_length=1, max_length=_LONGEST_TEXT)]
    ) -> Matches:
        """Orders, totes and trays, by a part of their ids."""
        return await bridge.ask(lambda: site.board.queries.search(text))

    @router.get("/trace/{id:path}", responses=_refusals("unknown"))
    async def trace(_: Anyone, id: str, kind: Literal["order", "tote", "tray"] | None = None) -> Trace:
        """The history of an order, tote or tray. `kind` tells apart two that have the same id."""
        return await bridge.ask(lambda: site.board.queries.trace(id, kind))

    @router.get("/stock", responses=_refusals("too-fast"))
    async def find_stock(
        caller: Anyone, sku: Annotated[str, Query(min_length=1, max_length=_LONGEST_TEXT)]
    ) -> Stock:
        """Where the controller believes a SKU to be."""
        return await bridge.look(lambda: source(caller).stock(sku))


def _add_changes(router: APIRouter, operations: Operations, intake: Intake | None, bridge: Bridge) -> None:
    def desk(caller: Caller) -> Intake | Operations:
        return intake if intake is not None and "wms" in caller.roles else operations

    @router.delete("/orders/{id:path}", responses=_refusals("unknown", "conflict", "too-fast"))
    async def cancel_order(caller: OperatorOrWms, id: str) -> OrderStatus:
        """Withdraws an order unless goods have moved. An operator can also cancel any held order."""
        return await bridge.call(lambda: desk(caller).cancel(id, caller.name, "operate" in caller.roles))

    @router.post("/orders/{id:path}/retry", responses=_refusals("unknown", "conflict", "too-fast"))
    async def retry_order(caller: OperatorOrWms, id: str) -> OrderStatus:
        """Opens a held order again, for what it lacks."""
        return await bridge.call(lambda: desk(caller).retry(id, caller.name))


def _add_intake(router: APIRouter, intake: Intake, bridge: Bridge) -> None:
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
    async def submit_orders(caller: Wms, request: Request) -> Response:
        """The answer comes once the orders are in the journal. Without one, send the same request again."""
        body = await body_of(request)
        receipts = await bridge.call(lambda: intake.submit(body, caller.name))
        return reply(receipts, 200 if all(receipt.repeat for receipt in receipts.orders) else 201)

    @router.get("/events", responses=_refusals("conflict"))
    async def list_events(
        _: Anyone,
        after: Annotated[int, Query(ge=0, lt=2**63, description="The last number that you have seen")] = 0,
        wait_seconds: Annotated[float, Query(ge=0, le=60, description="How long to wait for one")] = 0,
        journal: Annotated[str | None, Query(description="The id that came with that number")] = None,
    ) -> Events:
        """Up to 1,000 orders that have ended, in the order in which they did."""
        await bridge.call(lambda: intake.check_cursor(journal))
        give_up_at = time.monotonic() + wait_seconds
        while time.monotonic() < give_up_at and await bridge.call(lambda: intake.nothing_after(after)):  # noqa: ASYNC110
            await asyncio.sleep(_POLL_SECONDS)
        return await bridge.look(lambda: intake.events(after, journal))


def _refusals(*problems: Problem) -> dict[int | str, dict[str, Any]]:
    return {STATUS_CODES[each]: {"model": Refused} for each in (*problems, "invalid", "unavailable")}
