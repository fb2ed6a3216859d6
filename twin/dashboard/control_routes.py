"""What an operator can do to a cell. Unlike the page's own routes, these are kept in later releases."""

from typing import Literal

from fastapi import APIRouter, Request
from pydantic import Field

from twin.dashboard.bridge import Bridge
from twin.dashboard.emulation import Emulation
from twin.dashboard.guard import Operator
from twin.dashboard.replies import body_of
from twin.runtime.live.intake.messages import Strict, parse
from twin.runtime.live.operations import Operations


class _Injection(Strict):
    fault: str = Field(max_length=100)
    seconds: float | None = Field(None, gt=0, le=1e7)


class _Force(Strict):
    tag: str = Field(max_length=200)
    value: bool | int | float | str | None


def control_routes(operations: Operations, emulation: Emulation, bridge: Bridge) -> APIRouter:
    router = APIRouter(prefix="/api", include_in_schema=False)

    @router.post("/cells/{cell}/faults", status_code=204)
    async def inject(caller: Operator, cell: str, request: Request) -> None:
        injection = parse(_Injection, await body_of(request))
        await bridge.run(emulation.inject(cell, injection.fault, injection.seconds, caller.name))

    @router.delete("/cells/{cell}/faults", status_code=204)
    async def clear(caller: Operator, cell: str) -> None:
        await bridge.run(emulation.clear(cell, caller.name))

    @router.post("/cells/{cell}/{action}", status_code=204)
    async def operate(caller: Operator, cell: str, action: Literal["hold", "resume", "drain"]) -> None:
        if action == "drain":
            await bridge.call(lambda: operations.drain(cell, caller.name))
        else:
            await bridge.call(lambda: operations.operate(cell, action, caller.name))

    @router.post("/cells/{cell}/devices/{device:path}/{action}", status_code=204)
    async def set_service(
        caller: Operator, cell: str, device: str, action: Literal["disable", "enable"]
    ) -> None:
        await bridge.call(lambda: operations.set_service(cell, device, action == "enable", caller.name))

    @router.post("/forces", status_code=204)
    async def force(caller: Operator, request: Request) -> None:
        forced = parse(_Force, await body_of(request))
        await bridge.run(emulation.force(forced.tag, forced.value, caller.name))

    return router
