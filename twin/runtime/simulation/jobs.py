"""Runs independent jobs on this machine's cores, or on a Dask cluster. Where they ran changes no result."""

import os
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import suppress
from functools import partial
from multiprocessing.shared_memory import ShareableList
from typing import Any, TypeVar

from twin.cells.plugins import loose_policy_files
from twin.core.errors import InputError, LinkError, TwinError
from twin.runtime.simulation.workers import stop_pool, worker_pool

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")

Progress = Callable[[float, int], object]
"""Is told how many jobs are done, in fractions too, and how many there are."""

_LOOK_SECONDS = 0.25
_CONNECT_SECONDS = 10
_LOSSES = 3  # in a row, with no job finished in between: then it is a job that kills its worker
_MOST_WORKERS = 61  # all that Windows can wait on

_current = threading.local()


def run_jobs(
    function: Callable[[ItemT], ResultT],
    items: Sequence[ItemT],
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[ResultT]:
    """``function`` of each item, in order. Both must pickle. The jobs of a lost worker are run again."""

    def tell(done: float) -> None:
        if progress is not None:
            progress(done, len(items))

    if scheduler is not None:
        return _on_cluster(function, items, scheduler, tell)
    if (workers := min(len(items), _cores(), _MOST_WORKERS)) > 1:
        return _on_cores(function, items, workers, tell)
    return [_work(function, item, partial(_tell_sum, tell, done)) for done, item in enumerate(items)]


def job_progress(share: float) -> None:
    """A long job says how far it has come, from 0 to 1. Outside a job this does nothing."""
    if getattr(_current, "tell", None) is not None and time.monotonic() >= _current.due:
        _current.due = time.monotonic() + _LOOK_SECONDS
        _current.tell(share)


def _tell_sum(tell: Callable[[float], object], done: int, share: float) -> None:
    tell(done + share)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _work(function: Callable[[ItemT], ResultT], item: ItemT, tell: Callable[[float], object]) -> ResultT:
    _current.tell, _current.due = tell, 0.0
    try:
        result = function(item)
    finally:
        _current.tell = None
    tell(1.0)
    return result


def _on_cores(
    function: Callable[[ItemT], ResultT], items: Sequence[ItemT], workers: int, tell: Callable[[float], None]
) -> list[ResultT]:
    results: dict[int, ResultT] = {}
    shares = ShareableList([0.0] * len(items))  # needs no lock, which a killed worker might take with it
    losses = 0
    try:
        while len(results) < len(items):
            pool = worker_pool(workers)
            try:
                waiting = {
                    pool.submit(_work_on_core, function, item, shares.shm.name, number): number
                    for number, item in enumerate(items)
                    if number not in results
                }
                while waiting:
                    done, _ = futures.wait(waiting, _LOOK_SECONDS, futures.FIRST_COMPLETED)
                    for future in sorted(done, key=lambda future: future.exception() is not None):
                        results[waiting.pop(future)], losses = future.result(), 0
                    tell(sum(shares[number] for number in range(len(items))))
            except futures.BrokenExecutor:
                if (losses := losses + 1) >= _LOSSES:
                    raise TwinError(f"a worker died {losses} times in a row; is memory short?") from None
            finally:
                stop_pool(pool)
    finally:
        shares.shm.close()
        shares.shm.unlink()
    return [results[number] for number in range(len(items))]


def _work_on_core(function: Callable[[ItemT], ResultT], item: ItemT, memory: str, number: int) -> ResultT:
    shares: ShareableList[float] = ShareableList(name=memory)
    try:
        return _work(function, item, lambda share: shares.__setitem__(number, float(share)))
    finally:
        shares.shm.close()


def _on_cluster(
    function: Callable[[ItemT], ResultT], items: Sequence[ItemT], address: str, tell: Callable[[float], None]
) -> list[ResultT]:
    try:
        from distributed import Client, KilledWorker, wait
    except ImportError:
        raise InputError("needs Dask: pip install 'warehouse-twin[cluster]'", "--scheduler") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is not like tcp://HOST:8786: {error}", "--scheduler") from None
    except OSError:
        raise LinkError(f"{address}: no Dask scheduler answers") from None
    topic, shares = f"twin-{uuid.uuid4().hex}", dict.fromkeys(range(len(items)), 0.0)
    with client:
        for path in loose_policy_files():
            client.upload_file(str(path))
        client.subscribe_topic(topic, lambda event: shares.update([event[1]]))
        # Inside a partial, an item is safe from Dask, which would search it for its own tasks.
        jobs = [
            client.submit(partial(_work_on_cluster, function, item, topic, number), key=f"{topic}-{number}")
            for number, item in enumerate(items)
        ]
        while not all(job.done() for job in jobs) and not any(job.status == "error" for job in jobs):
            with suppress(TimeoutError):
                wait(jobs, _LOOK_SECONDS)
            tell(sum(shares.values()))
        try:
            results: list[Any] = client.gather(jobs)
        except KilledWorker:
            raise TwinError("one job killed every worker that took it; is memory short?") from None
        except futures.CancelledError:
            raise LinkError(f"{address}: the Dask scheduler has gone") from None
        tell(len(items))
        return results


def _work_on_cluster(function: Callable[[ItemT], ResultT], item: ItemT, topic: str, number: int) -> ResultT:
    from distributed import get_worker

    return _work(function, item, lambda share: get_worker().log_event(topic, (number, share)))
