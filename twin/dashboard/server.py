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

from twin.dashboard.site import Site

if TYPE_CHECKING:
    import uvicorn

_MOST_CONNECTIONS = 256
_GOODBYE_SECONDS = 1


def import_ahead() -> None:
    """Load the web libraries while the caller waits for something else."""
    threading.Thread(target=import_module, args=("twin.dashboard.app",), daemon=True).start()


@asynccontextmanager
async def serving(site: Site, listener: socket.socket, token: str | None) -> AsyncIterator[None]:
    """Yields once the slow part of starting is over, so that it cannot make a decision late."""
    made: Future[uvicorn.Server] = Future()
    thread = threading.Thread(target=_serve, args=(site, listener, token, made), name="web", daemon=True)
    thread.start()
    server = await asyncio.wrap_future(made)
    try:
        yield
    finally:
        server.should_exit = True
        await asyncio.to_thread(thread.join, _GOODBYE_SECONDS + 2)


def _serve(site: Site, listener: socket.socket, token: str | None, made: "Future[uvicorn.Server]") -> None:
    try:
        import uvicorn

        from twin.dashboard.app import make_app

        config = uvicorn.Config(
            make_app(site, token),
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
        config.load()
        server = uvicorn.Server(config)
    except BaseException as error:
        made.set_exception(error)
        return
    made.set_result(server)
    asyncio.run(server.serve([listener]))
