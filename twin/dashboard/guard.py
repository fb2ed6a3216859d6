"""Keeps other machines, and other sites open in the operator's browser, away from the plant."""

import hmac
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from twin.dashboard.address import TOKEN_VARIABLE, is_loopback

_HEADERS = [
    (b"content-security-policy", b"default-src 'self'; frame-ancestors 'none'; base-uri 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-store"),
]


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        app = self._objection(scope["method"], scope["path"], Headers(scope=scope)) or self._app
        await app(scope, receive, send_with_headers)

    def _objection(self, method: str, path: str, headers: Headers) -> JSONResponse | None:
        host = headers.get("host", "")
        if self._token is None:
            # A site can point its own name at 127.0.0.1, and the browser then takes us for that site.
            if not is_loopback(_name_in(host)):
                return _refusal(403, "forbidden", f"use localhost as the host, or set {TOKEN_VARIABLE}")
        elif not _is_public(path) and not self._has_token(headers):
            return _refusal(401, "unauthorised", "send the header Authorization: Bearer TOKEN")
        if method in ("GET", "HEAD"):
            return None
        origin = headers.get("origin", f"http://{host}")
        if origin.partition("://")[2] != host or headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return _refusal(403, "forbidden", "a page from another origin may change nothing")
        # No form can send this type, and no script of another origin can without our leave.
        if method == "POST" and headers.get("content-type", "").split(";")[0].lower() != "application/json":
            return _refusal(415, "invalid", "send the header Content-Type: application/json")
        return None

    def _has_token(self, headers: Headers) -> bool:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        return scheme.lower() == "bearer" and hmac.compare_digest(
            token.encode(), (self._token or "").encode()
        )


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
