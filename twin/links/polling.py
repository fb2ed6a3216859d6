"""When a link that has to ask for changes does so."""

import asyncio
from collections.abc import Awaitable, Callable

_LONGEST_DELAY_SECONDS = 0.01


class Polling:
    """Requests made inside ``with`` go first: a poll between the steps of an answer would only delay it."""

    def __init__(self, interval_seconds: float) -> None:
        self._interval_seconds = interval_seconds
        self._urgent = 0
        self._free = asyncio.Event()

    def __enter__(self) -> None:
        self._urgent += 1

    def __exit__(self, *_: object) -> None:
        self._urgent -= 1
        self._free.set()

    async def repeat(self, poll: Callable[[], Awaitable[object]]) -> None:
        clock = asyncio.get_running_loop().time
        due = clock()
        while True:
            due = max(due + self._interval_seconds, clock())
            await asyncio.sleep(due - clock())
            while self._urgent and clock() < due + _LONGEST_DELAY_SECONDS:
                self._free.clear()
                await self._free.wait()
            await poll()
