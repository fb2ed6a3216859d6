"""JSON in and out of HTTP, the same way on every route."""

import asyncio
import math

from pydantic_core import to_json
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from twin.runtime.live.intake.messages import Problem, Refusal, check_size

STATUS_CODES: dict[Problem, int] = {
    "unknown": 404,
    "conflict": 409,
    "too-large": 413,
    "invalid": 422,
    "too-fast": 429,
    "unavailable": 503,
}

_BODY_SECONDS = 30.0


def reply(value: object, code: int = 200) -> Response:
    return Response(to_json(value, inf_nan_mode="null"), code, media_type="application/json")


def refuse(refusal: Refusal) -> Response:
    response = reply(refusal.reply, STATUS_CODES[refusal.reply.error])
    if refusal.reply.retry_seconds is not None:
        response.headers["Retry-After"] = str(math.ceil(refusal.reply.retry_seconds))
    return response


async def body_of(request: Request) -> bytes:
    """Refuses one that is too long before it has all come."""
    check_size(int(request.headers.get("content-length", 0)))
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                check_size(len(body))
    except (TimeoutError, ClientDisconnect):
        raise Refusal("invalid", "the request did not arrive whole") from None
    return bytes(body)
