"""Runs planners in a process of their own, so that no decision waits for one."""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any

from twin.core.control import Plan, Planned
from twin.runtime.cell import Cell
from twin.runtime.entries import adapter

log = logging.getLogger(__name__)

_GRACE_SECONDS = 2.0


def worker_pool(workers: int) -> ProcessPoolExecutor:
    """Its processes end with ours, however that ends, and leave Ctrl-C to us."""
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_follow_parent)


def stop_pool(pool: ProcessPoolExecutor) -> None:
    """Does not wait for work in hand."""
    workers = list((pool._processes or {}).values())  # public only from Python 3.14
    pool.shutdown(wait=False, cancel_futures=True)
    for worker in workers:
        worker.kill()


def _follow_parent() -> None:
    def leave_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()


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
                cell.alarm("planner", f"the planner failed with {error!r:.160}; the fallback decides")
        self._deliver(cell, Planned(plan.job, result))
