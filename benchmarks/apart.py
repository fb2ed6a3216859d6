"""Runs a job in a forked process with a limit on its CPU time, so that a hang or a bug cannot spread."""

import multiprocessing
import resource
import time
from collections.abc import Callable
from typing import TypeVar

ResultT = TypeVar("ResultT")

_MOST_BYTES = 3 * 2**30


def apart(job: Callable[[], ResultT], cpu_seconds: int) -> tuple[ResultT | None, float]:
    """What the job returns, and the CPU time that it took. None if it ran out of time, or died."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)

    def work() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (cpu_seconds, cpu_seconds))
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
        theirs.send((job(), time.process_time()))

    process = context.Process(target=work)
    process.start()
    theirs.close()
    try:
        result: tuple[ResultT, float] = ours.recv()
    except EOFError:
        return None, cpu_seconds
    finally:
        process.join()
        ours.close()
    return result
