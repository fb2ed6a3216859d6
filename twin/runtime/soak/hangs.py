"""Turns a controller that goes round in circles into a verdict.

Plant time stands still while the controller thinks, so only the CPU's time can show that. The timer for it
needs a main thread, and Windows has none.
"""

import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

HANG_SECONDS = 10.0
_SECONDS_PER_LINE = 0.001  # a whole order file may be taken in at one instant
_SLOWER_THAN_SETUP = 20
_LOOKS = 10
_MAY_TAKE_LONG = ("numba", "importlib", "twin.planning.batching")


class Hang(BaseException):
    """No ``except Exception`` of the controller's may take it for a policy's fault."""


@contextmanager
def watching_for_hangs(now: Callable[[], float], lines: int, setup_seconds: float) -> Iterator[None]:
    """Raises Hang from within the code that runs, once ``now`` has stood still for too long."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return
    limit = HANG_SECONDS + _SECONDS_PER_LINE * lines + _SLOWER_THAN_SETUP * setup_seconds
    seen, moved_at = now(), time.thread_time()

    def look(_: int, frame: FrameType | None) -> None:
        nonlocal seen, moved_at
        modules = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
        if now() != seen or any(module.startswith(_MAY_TAKE_LONG) for module in modules):
            seen, moved_at = now(), time.thread_time()
        elif time.thread_time() - moved_at > limit:
            raise Hang

    before = signal.signal(signal.SIGVTALRM, look)
    signal.setitimer(signal.ITIMER_VIRTUAL, HANG_SECONDS / _LOOKS, HANG_SECONDS / _LOOKS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
