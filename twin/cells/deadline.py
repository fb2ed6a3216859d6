"""Holds a user's policy to its deadline."""

import math
import threading
import time
import weakref
from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Protocol, runtime_checkable

DEADLINE_SECONDS = 0.25
_SLICE_SECONDS = 0.01
_BENCHED_DEADLINES = 20  # so that a slow policy takes a twentieth of the controller's time at most


@runtime_checkable
class OwnDeadline(Protocol):
    """Optional for any policy: how long it may take over one decision."""

    deadline_seconds: float


def deadline_of(policy: object) -> float:
    return policy.deadline_seconds if isinstance(policy, OwnDeadline) else DEADLINE_SECONDS


class Timed:
    """Calls a user's policy on a thread of its own, since only so can a call that never returns be left."""

    def __init__(self, policy: object) -> None:
        self._policy = policy
        self._deadline_seconds = deadline_of(policy)
        self._calls: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._answers: SimpleQueue[tuple[object, BaseException | None]] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._benched_until: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Timed, (self._policy,)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._policy, name)
        return partial(self._call, member) if callable(member) else member

    def _call(self, method: Callable[..., object], /, *arguments: object, **named: object) -> object:
        thread = self._idle_thread()
        self._calls.put(partial(method, *arguments, **named))
        # Counted in slices, so that a pause of the whole process is not held against the policy.
        for _ in range(math.ceil(self._deadline_seconds / _SLICE_SECONDS)):
            try:
                choice, error = self._answers.get(timeout=_SLICE_SECONDS)
            except Empty:
                continue
            if error is None:
                return choice
            raise error if isinstance(error, Exception) else RuntimeError(repr(error))
        self._benched_until = time.monotonic() + _BENCHED_DEADLINES * self._deadline_seconds
        self._calls.put(None)
        # A loop in Python ends at this exception. A sleep or a lock is left to end by itself.
        import ctypes  # slow to load, and seldom needed

        ident = ctypes.c_ulong(thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(SystemExit))
        raise self._overrun()

    def _idle_thread(self) -> threading.Thread:
        if self._thread is not None and self._benched_until is not None:
            if self._thread.is_alive() or time.monotonic() < self._benched_until:
                raise self._overrun()
            self._thread = self._benched_until = None
            self._calls, self._answers = SimpleQueue(), SimpleQueue()
        if self._thread is None:
            self._thread = threading.Thread(target=_serve, args=(self._calls, self._answers), daemon=True)
            self._thread.start()
            weakref.finalize(self, self._calls.put, None)
        return self._thread

    def _overrun(self) -> TimeoutError:
        return TimeoutError(f"overran its deadline of {self._deadline_seconds:g} s")


def _serve(
    calls: SimpleQueue[Callable[[], object] | None], answers: SimpleQueue[tuple[object, BaseException | None]]
) -> None:
    while (call := calls.get()) is not None:
        try:
            answers.put((call(), None))
        except BaseException as error:
            answers.put((None, error))
        del call  # its arguments lead back to the controller, which could then never be freed
