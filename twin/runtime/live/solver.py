"""Runs planners in a process of their own, so that no decision waits for one."""

import asyncio
import logging
import os
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any

from twin.core.control import Plan, Planned
from twin.runtime.controller.cell import Cell
from twin.runtime.journal.entries import adapter
from twin.runtime.simulation.workers import stop_pool, worker_pool

log = logging.getLogger(__name__)

_GRACE_SECONDS = 2.0


class Solver:
    """Each plan is answered exactly once through ``deliver``; with None if it fails or is overdue."""

    def __init__(self, deliver: Callable[[Cell, Planned], None]) -> None:
        self._deliver = deliver
        self._pool: ProcessPoolExecutor | None = None
        self._turn = asyncio.Lock()
        self._warm_ups: list[Callable[[], object]] = []
        self._tasks: set[asyncio.Task[None]] = set()

    async def warm(self, cells: list[Cell]) -> None:
        """Compiling takes seconds: do it before arming."""
        self._warm_ups = [warm_up for cell in cells if (warm_up := cell.kind.warm(cell.config))]
        if self._warm_ups:
            await self._ready_pool()

    def __call__(self, cell: Cell, plan: Plan) -> None:
        task = asyncio.create_task(self._solve(cell, plan))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._drop_pool()

    async def _ready_pool(self) -> ProcessPoolExecutor:
        if self._pool is None:
            self._pool = worker_pool(1)
            for warm_up in self._warm_ups or [os.getpid]:
                await asyncio.wrap_future(self._pool.submit(warm_up))
        return self._pool

    def _drop_pool(self) -> None:
        if self._pool is not None:
            stop_pool(self._pool)
            self._pool = None

    async def _solve(self, cell: Cell, plan: Plan) -> None:
        result: Any = None
        async with self._turn:
            try:
                work = asyncio.wrap_future((await self._ready_pool()).submit(plan.solve, plan.seconds))
                solved = await asyncio.wait_for(work, 2 * plan.seconds + _GRACE_SECONDS)
                result = adapter(object).dump_python(solved, mode="json")
                cell.clear("planner")
            except Exception as error:
                if isinstance(error, TimeoutError | BrokenExecutor):
                    self._drop_pool()
                log.debug("planner failed", exc_info=True)
                cell.alarm("planner", f"the planner failed with {error!r:.160}; a simpler rule is used")
        self._deliver(cell, Planned(plan.job, result))
