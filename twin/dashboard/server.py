"""Runs the web server in a thread, so that no client and no parsing sits on the controller's event loop."""

import asyncio
import logging
import socket
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager
from importlib import import_module
from typing import TYPE_CHECKING

from twin.dashboard.access import Tokens
from twin.dashboard.site import Site

if TYPE_CHECKING:
    import uvicorn
    from starlette.types import ASGIApp

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 256
_GOODBYE_SECONDS = 1


def import_ahead() -> None:
    """Load the web libraries while the caller waits for something else."""
    threading.Thread(target=import_module, args=("twin.dashboard.app",), daemon=True).start()


@asynccontextmanager
async def serving(
    site: Site, listener: socket.socket, tokens: Tokens, not_before: asyncio.Event | None = None
) -> AsyncIterator[None]:
    """Yields once the slow part of starting is over, so that it cannot slow a decision.

    With ``not_before`` it yields at once, and starts when that is set.
    """
    made: Future[uvicorn.Server] = Future()
    thread = threading.Thread(target=_serve, args=(site, listener, tokens, made), name="web", daemon=True)

    async def start() -> None:
        if not_before is not None:
            await not_before.wait()
        made.set_running_or_notify_cancel()
        thread.start()
        await asyncio.wrap_future(made)

    starting = asyncio.create_task(start())
    try:
        if not_before is None:
            await starting
        else:
            starting.add_done_callback(_tell_of_failure)
        yield
    finally:
        starting.cancel()
        made.add_done_callback(_stop)
        if thread.is_alive():
            await asyncio.to_thread(thread.join, _GOODBYE_SECONDS + 2)


def _tell_of_failure(starting: "asyncio.Task[None]") -> None:
    if not starting.cancelled() and (error := starting.exception()) is not None:
        log.error("the web server could not start: %r", error)


def _stop(made: "Future[uvicorn.Server]") -> None:
    if made.exception() is None:
        made.result().should_exit = True


def web_config(app: "ASGIApp") -> "uvicorn.Config":
    import uvicorn

    return uvicorn.Config(
        app,
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        log_level=logging.ERROR,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=_GOODBYE_SECONDS,
    )


def _serve(site: Site, listener: socket.socket, tokens: Tokens, made: "Future[uvicorn.Server]") -> None:
    try:
        import uvicorn

        from twin.dashboard.app import make_app

        config = web_config(make_app(site, tokens))
        config.load()
        server = uvicorn.Server(config)
    except BaseException as error:
        made.set_exception(error)
        return
    made.set_result(server)
    asyncio.run(server.serve([listener]))
