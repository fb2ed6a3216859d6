"""What the protocols share: one connection's deadlines, and its first failure."""

import asyncio
import logging
import os
from collections.abc import Awaitable, Coroutine, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from twin.core.errors import LinkError, LoginRefused, TwinError
from twin.core.signals import Write
from twin.links.config import LinkConfig
from twin.links.troubles import Complaints as Complaints
from twin.links.troubles import log as log

T = TypeVar("T")

_TICKS = 4
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS, _LOGIN_RETRY_SECONDS = 0.05, 0.5, 60.0


class Lifeline:
    """Once it is cut, everything that waits on it raises LinkError with the first reason given."""

    def __init__(self, config: LinkConfig) -> None:
        self.reason: str | None = None
        self._error = LinkError
        self._url = config.url
        self._answer_seconds = max(config.timeout_seconds, config.watchdog_seconds)
        self._opening_seconds = max(self._answer_seconds, 10 * config.timeout_seconds)
        self._cut = asyncio.Event()
        self._waits: set[asyncio.Timeout] = set()
        self._replies: set[asyncio.Future[Any]] = set()
        self._tasks: list[asyncio.Task[None]] = []

    def cut(self, cause: str, error: type[LinkError] = LinkError) -> LinkError:
        if self.reason is None:
            self.reason, self._error = f"{self._url}: {cause}", error
            self._cut.set()
            for wait in self._waits:
                if not wait.expired():
                    wait.reschedule(0)
            for future in self._replies:
                if not future.done():
                    future.set_exception(error(self.reason))
        return self._error(self.reason)

    def check(self) -> None:
        if self.reason is not None:
            raise self._error(self.reason)

    async def failed(self) -> str:
        await self._cut.wait()
        return self.reason or ""

    @contextmanager
    def opening(self) -> Iterator[None]:
        """A peer that has answered once gets longer over subscriptions, which can take seconds."""
        usual, self._answer_seconds = self._answer_seconds, self._opening_seconds
        try:
            yield
        finally:
            self._answer_seconds = usual

    async def answer(self, request: Awaitable[T], seconds: float | None = None) -> T:
        """Wait for the peer."""
        deadline = _Deadline(self, seconds or self._answer_seconds)
        try:
            async with asyncio.timeout(None if self.reason is None else 0) as wait:
                self._waits.add(wait)
                try:
                    return await _cancellable(request)
                finally:
                    self._waits.discard(wait)
        except OSError as error:
            raise self.cut(in_words(error)) from None
        finally:
            deadline.timer.cancel()

    async def reply(self, future: asyncio.Future[T], seconds: float | None = None) -> T:
        """Like ``answer`` at a third of the cost, where no library stands between us and the socket."""
        self.check()
        deadline = _Deadline(self, seconds or self._answer_seconds)
        self._replies.add(future)
        try:
            return await future
        finally:
            self._replies.discard(future)
            deadline.timer.cancel()

    def keep(self, work: Coroutine[Any, Any, None]) -> None:
        """Run ``work`` until the end. If it fails, so does the connection."""

        def done(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()) is not None:
                self.cut(
                    str(error).removeprefix(f"{self._url}: ") if isinstance(error, LinkError) else repr(error)
                )

        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(done)

    async def end(self) -> None:
        self.cut("closed")
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)


class _Deadline:
    """Time passes in ticks, so that a pause of our own is not held against the peer."""

    def __init__(self, line: Lifeline, seconds: float) -> None:
        self._line, self._seconds = line, seconds
        self._tick(_TICKS)

    def _tick(self, left: int) -> None:
        if left:
            self.timer = asyncio.get_running_loop().call_later(self._seconds / _TICKS, self._tick, left - 1)
        else:
            self._line.cut(f"no answer within {self._seconds:g} s")


async def _cancellable(request: Awaitable[T]) -> T:
    """If an answer comes just as we cancel, a library may swallow the cancellation or disguise it."""
    task = asyncio.current_task()
    assert task is not None
    before = task.cancelling()
    try:
        return await request
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError


def retry_seconds(last_seconds: float = 0.0, error: TwinError | None = None) -> float:
    """The pause before the next attempt to connect, given the last pause and what came of it."""
    if isinstance(error, LoginRefused):
        return _LOGIN_RETRY_SECONDS
    return min(max(2 * last_seconds, _FIRST_RETRY_SECONDS), _LAST_RETRY_SECONDS)


def in_words(error: OSError) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; is the PLC, emulator or broker running, and is the port right?"
    if isinstance(error, ConnectionError):
        return "the connection was lost"
    if type(error) in (OSError, PermissionError) and error.errno:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "no answer"


def slots_first(writes: Sequence[Write]) -> tuple[list[Write], list[Write]]:
    """Payloads, and then the blocks that announce them. The second part is sent only if the first arrived."""
    return [each for each in writes if not each[0].watched], [each for each in writes if each[0].watched]


def silence(library: str) -> None:
    """The protocol libraries log every lost connection with a traceback. We report it once, in our words."""
    logger = logging.getLogger(library)
    if logger.level == logging.NOTSET:
        logger.setLevel(logging.CRITICAL + 1)
