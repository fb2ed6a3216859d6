"""What an operator can do, over HTTP. Unlike the page's own routes, these are kept in later releases."""

from typing import Literal

from fastapi import APIRouter, Request
from pydantic import Field

from twin.dashboard.bridge import Bridge
from twin.dashboard.controls import Controls
from twin.dashboard.replies import body_of
from twin.runtime.live.intake.messages import Strict, parse


class _Injection(Strict):
    fault: str = Field(max_length=100)
    seconds: float | None = Field(None, gt=0, le=1e7)


class _Force(Strict):
    tag: str = Field(max_length=200)
    value: bool | int | float | str | None


def control_routes(controls: Controls, bridge: Bridge) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.post("/api/cells/{cell}/faults", status_code=204)
    async def inject(cell: str, request: Request) -> None:
        injection = parse(_Injection, await body_of(request))
        await bridge.run(controls.inject(cell, injection.fault, injection.seconds))

    @router.delete("/api/cells/{cell}/faults", status_code=204)
    async def clear(cell: str) -> None:
        await bridge.run(controls.clear(cell))

    @router.post("/api/cells/{cell}/{action}", status_code=204)
    async def operate(cell: str, action: Literal["hold", "resume"]) -> None:
        await bridge.call(lambda: controls.operate(cell, action))

    @router.post("/api/forces", status_code=204)
    async def force(request: Request) -> None:
        forced = parse(_Force, await body_of(request))
        await bridge.run(controls.force(forced.tag, forced.value))

    return router
