"""The web server has a thread of its own. This is its only way to the controller's."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

_SHARE_FOR_LOOKING = 0.1


class Bridge:
    """Made on the controller's event loop, and used from the web server's."""

    def __init__(self, rationed: bool = True) -> None:
        self._loop = asyncio.get_running_loop()
        self._rest_per_second = 1 / _SHARE_FOR_LOOKING - 1 if rationed else 0.0
        self._turn, self._question = asyncio.Lock(), asyncio.Lock()
        self._rested_at = 0.0

    async def call(self, work: Callable[[], T]) -> T:
        """Run ``work`` between two decisions."""

        async def on_the_loop() -> T:
            return work()

        return await self.run(on_the_loop())

    async def run(self, work: Coroutine[Any, Any, T]) -> T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))

    async def look(self, read: Callable[[], T]) -> T:
        """Like ``call``, but all onlookers queue for one tenth of the controller's time."""

        def timed() -> T:
            began = time.thread_time()
            try:
                return read()
            finally:
                self._rested_at = time.monotonic() + (time.thread_time() - began) * self._rest_per_second

        async with self._turn:
            await asyncio.sleep(self._rested_at - time.monotonic())
            return await self.call(timed)

    async def ask(self, question: Callable[[], Awaitable[T]]) -> T:
        """For questions that read the journal on another thread. They queue, or they would crowd ours out."""

        async def on_the_loop() -> T:
            return await question()

        async with self._question:
            return await self.run(on_the_loop())
