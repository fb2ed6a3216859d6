"""The controller in real time, on real links."""

import asyncio
import logging
import math
import signal
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    asynccontextmanager,
    closing,
    contextmanager,
)
from typing import Any

from twin.core.control import Planned
from twin.core.errors import LinkError, LoginRefused
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.driver import CellDriver
from twin.runtime.journal.file import JournalFull
from twin.runtime.live.connection import CellSide, Connection, DrivingConnection
from twin.runtime.live.solver import Solver

log = logging.getLogger(__name__)

_START_SECONDS = 3.0  # equipment that was started together with us gets this long to appear
_LOOK_SECONDS = 0.1
_ONE_SIGNAL_SECONDS = 1.0  # `timeout` and some supervisors send theirs twice

Service = Callable[["Live"], AbstractAsyncContextManager[object]]
"""Something that runs beside the controller, such as the dashboard."""


class Live:
    """Runs until the orders are done, the duration is over, or :meth:`stop` is called."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self.connections: dict[str, Connection[Any]] = {}
        cells = controller.run.plant.cells.values()
        self.waits_for_orders = controller.run.orders is None and any(c.works_without_orders for c in cells)
        """Also set by an order intake. An empty desk is then no reason to end."""
        self.journal_trouble: str | None = None
        self.under_way = asyncio.Event()
        """Set once every cell has answered."""
        self._started_at = time.perf_counter()
        self._stop = asyncio.Event()

    def stop(self) -> None:
        self._stop.set()

    @property
    def stopping(self) -> bool:
        return self._stop.is_set()

    @property
    def wall_seconds(self) -> float:
        return time.perf_counter() - self._started_at

    def stir(self) -> None:
        """Have every cell look for work, after orders or an operator's request have come in."""
        for connection in self.connections.values():
            for side in connection.sides:
                connection.stir(side)

    def flush(self) -> bool:
        """Whether everything so far is in the journal. While it is not, nothing is sent."""
        try:
            self.controller.flush()
        except JournalFull as error:
            if self.journal_trouble is None:
                log.error("%s; holding every cell until there is room", error)
                for cell in self.controller.cells.values():
                    cell.alarm("journal", str(error))
            self.journal_trouble = str(error)
            return False
        if self.journal_trouble is not None:
            self.journal_trouble = None
            log.warning("the journal can be written again")
            for cell in self.controller.cells.values():
                cell.clear("journal")
        return True

    async def run(
        self,
        progress: Callable[[Controller], object] | None = None,
        services: Sequence[Service] = (),
        wall_seconds: float = math.inf,
    ) -> None:
        async with AsyncExitStack() as stack:
            stack.enter_context(on_interrupt(self.stop))
            for service in services:
                await stack.enter_async_context(service(self))
            solver = self.controller.solve = stack.enter_context(closing(Solver(self._planned)))
            await solver.warm(list(self.controller.cells.values()))
            keepers = await stack.enter_async_context(self._connected())
            await self._greet(keepers)
            self.under_way.set()
            until = self.controller.now + self.controller.run.duration_seconds
            wall_end = time.perf_counter() + wall_seconds
            while not (self.stopping or self._over(until) or time.perf_counter() > wall_end):
                await self._pause(keepers)
                if progress is not None:
                    progress(self.controller)
            await self._wind_down(keepers)

    def _planned(self, cell: Cell, planned: Planned) -> None:
        self.controller.feed(cell, planned, cell.record.now)

    async def _wind_down(self, keepers: list[asyncio.Task[None]]) -> None:
        """Whatever must happen while the links are still up."""

    def _not_yet(self, side: CellSide) -> str | None:
        """Why the run cannot begin for this cell."""
        return None if side.end.ready else "no PLC answers for it; is the emulator or PLC program running?"

    def _over(self, until: float) -> bool:
        controller = self.controller
        if controller.finished and not self.waits_for_orders:
            return True
        clocks = [cell.record.now for cell in controller.cells.values() if cell.online]
        return bool(clocks) and min(clocks) >= until

    async def _pause(self, keepers: list[asyncio.Task[None]]) -> None:
        done, _ = await asyncio.wait(keepers, timeout=_LOOK_SECONDS)
        for keeper in done:
            keeper.result()  # they end only by raising

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[list[asyncio.Task[None]]]:
        keepers: list[asyncio.Task[None]] = []
        try:
            for connection in self.connections.values():
                await self._open(connection)
            keepers += [asyncio.create_task(connection.keep()) for connection in self.connections.values()]
            yield keepers
        finally:
            for keeper in keepers:
                keeper.cancel()
            await asyncio.gather(*keepers, return_exceptions=True)
            for connection in self.connections.values():
                await connection.leave()
            self.flush()

    async def _open(self, connection: Connection[Any]) -> None:
        give_up_at = time.perf_counter() + _START_SECONDS
        while True:
            try:
                return await connection.open()
            except LinkError as error:
                if isinstance(error, LoginRefused) or self.stopping or time.perf_counter() > give_up_at:
                    raise
            await asyncio.sleep(0.25)

    async def _greet(self, keepers: list[asyncio.Task[None]]) -> None:
        """Wait until every cell answers, for as long as more of them do.

        A controller that has just died keeps its cells for a watchdog.
        """
        patience = _START_SECONDS + max(each.config.watchdog_seconds for each in self.connections.values())
        waiting = [(link, side) for link in self.connections.values() for side in link.sides]
        fruitless_looks = 0
        while (left := [(link, side) for link, side in waiting if self._not_yet(side)]) and not self.stopping:
            fruitless_looks = fruitless_looks + 1 if len(left) == len(waiting) else 0
            if fruitless_looks * _LOOK_SECONDS > patience:
                if any(side.cell.online for link in self.connections.values() for side in link.sides) and all(
                    "stuck-device" in side.cell.record.alarms for _, side in left
                ):
                    return  # a device behind a gateway is away, and the others can work
                link, side = left[0]
                alarms = side.cell.record.alarms
                why = side.cell.stuck if alarms.keys() & {"stuck-link", "stuck-device"} else None
                cause = f"{link.config.url}: cell {side.cell.name}: {why or self._not_yet(side)}"
                raise LinkError(link.trouble or cause)
            waiting = left
            await self._pause(keepers)

    def _by_link(self, sides: Mapping[str, Any]) -> Iterator[tuple[str, Any, list[Any]]]:
        plant = self.controller.run.plant
        for link, layouts in plant.layouts_by_link().items():
            yield link, plant.links[link], [sides[layout.cell] for layout in layouts]


class Driving(Live):
    def __init__(self, controller: Controller, drivers: Mapping[str, CellDriver]) -> None:
        super().__init__(controller)
        self._drivers = drivers
        for link, config, sides in self._by_link(drivers):
            self.connections[link] = DrivingConnection(link, config, sides, self.flush)

    def _not_yet(self, side: CellSide) -> str | None:
        if rival := self._drivers[side.cell.name].end.rival:
            return (
                f"controller {rival} is driving it, and a cell has one driver at a time; "
                "stop that one, or watch with twin shadow"
            )
        if side.end.ready and not side.cell.online:
            return "the PLC does not answer our heartbeat"
        return super()._not_yet(side)

    async def _wind_down(self, keepers: list[asyncio.Task[None]]) -> None:
        """Give the last commands a moment to be taken."""
        for _ in range(10):
            if not any(
                each.cell.online and each.end.outbox.unacknowledged for each in self._drivers.values()
            ):
                return
            await self._pause(keepers)


@contextmanager
def on_interrupt(stop: Callable[[], object]) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM asks for a clean end; another, over a second later, is not held back."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    loop = asyncio.get_running_loop()

    first_at = math.inf

    def handle(number: int, _: object) -> None:
        nonlocal first_at
        first_at = min(first_at, time.monotonic())
        if time.monotonic() - first_at < _ONE_SIGNAL_SECONDS:
            loop.call_soon_threadsafe(stop)
        else:
            signal.signal(number, previous[number])
            signal.raise_signal(number)

    previous = {int(number): signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
