"""Keeps other machines, and other sites open in the operator's browser, away from the plant.

The guard finds out who is calling. Each route says whom it serves, by the type of its first parameter.
"""

from typing import Annotated, Any
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from twin.dashboard.access import LOCAL, ROLES, TOKEN_VARIABLE, Caller, Role, Tokens
from twin.dashboard.address import is_loopback

_HEADERS = [
    (b"content-security-policy", b"default-src 'self'; frame-ancestors 'none'; base-uri 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-store"),
]


def _only(*roles: Role) -> Any:
    async def allowed(request: Request) -> Caller:
        caller: Caller = request.scope["caller"]
        if set(roles).isdisjoint(caller.roles):
            cause = (
                f"{caller.name} has the role {', '.join(caller.roles)}, and this needs {' or '.join(roles)}"
            )
            raise HTTPException(403, cause)
        return caller

    return Depends(allowed)


Anyone = Annotated[Caller, _only(*ROLES)]
Viewer = Annotated[Caller, _only("view", "operate")]
Operator = Annotated[Caller, _only("operate")]
OperatorOrWms = Annotated[Caller, _only("operate", "wms")]
Wms = Annotated[Caller, _only("wms")]


class Guard:
    def __init__(self, app: ASGIApp, tokens: Tokens) -> None:
        self._app, self._tokens = app, tokens

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        app = self._objection(scope) or self._app
        await app(scope, receive, send_with_headers)

    def _objection(self, scope: Scope) -> JSONResponse | None:
        method, headers = scope["method"], Headers(scope=scope)
        host = headers.get("host", "")
        if not self._tokens.required:
            scope["caller"] = LOCAL
            # A site can point its own name at 127.0.0.1, and the browser then takes us for that site.
            if not is_loopback(_name_in(host)):
                return _refusal(403, "forbidden", f"use localhost as the host, or set {TOKEN_VARIABLE}")
        elif not _is_public(scope["path"]):
            scheme, _, token = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer":
                return _refusal(401, "unauthorised", "send the header Authorization: Bearer TOKEN")
            if (caller := self._tokens.caller(token)) is None:
                return _refusal(401, "unauthorised", "that token is wrong, or has been withdrawn")
            scope["caller"] = caller
        if method in ("GET", "HEAD"):
            return None
        origin = headers.get("origin", f"http://{host}")
        if origin.partition("://")[2] != host or headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return _refusal(403, "forbidden", "a page from another origin may change nothing")
        # No form can send this type, and no script of another origin can without our leave.
        if method == "POST" and headers.get("content-type", "").split(";")[0].lower() != "application/json":
            return _refusal(415, "invalid", "send the header Content-Type: application/json")
        return None


def _is_public(path: str) -> bool:
    """The page's own files tell nothing about the plant."""
    return path in ("/", "/healthz") or path.startswith("/static/")


def _name_in(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _refusal(code: int, error: str, detail: str) -> JSONResponse:
    headers = {"WWW-Authenticate": "Bearer"} if code == 401 else None
    return JSONResponse({"error": error, "detail": detail}, code, headers)
