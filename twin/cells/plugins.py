"""Finds the policy that a plant file names: one of ours, or a user's own, which is held to a deadline."""

import ctypes
import math
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeVar, cast

from pydantic import AfterValidator, ValidationInfo

from twin.core.errors import suggest

ENTRY_POINT_GROUP = "warehouse_twin.policies"

_DEADLINE_SECONDS = 0.25
_SLICE_SECONDS = 0.01
_BENCHED_DEADLINES = 20  # so that a slow policy takes a twentieth of the controller's time at most

PolicyT = TypeVar("PolicyT")

_loose_files: dict[Path, None] = {}


def policy_name(built_in: Iterable[str], *methods: str) -> AfterValidator:
    """Annotates a key that takes a built-in name, or a user's class that has ``methods``."""
    names = tuple(built_in)

    def check(name: str, info: ValidationInfo) -> str:
        if name not in names:
            policy = _users_class(name, names, [(info.context or {}).get("folder", Path())])
            for method in methods:
                if not callable(getattr(policy, method, None)):
                    raise ValueError(f"{name} has no method {method}()")
            try:
                deadline = getattr(policy(), "deadline_seconds", _DEADLINE_SECONDS)
            except Exception as error:
                raise ValueError(f"{name}() raised {error!r}") from error
            if not isinstance(deadline, int | float) or not 0 < deadline < math.inf:
                raise ValueError(f"the deadline_seconds of {name} must be above 0, not {deadline!r}")
        return name

    class Listed(AfterValidator):
        def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
            return {**handler(schema), "examples": list(names)}

    return Listed(check)


def make_policy(name: str, built_in: Mapping[str, Callable[[], PolicyT]]) -> PolicyT:
    """A new policy. A user's class is called with no arguments; its methods raise if they overrun."""
    if name in built_in:
        return built_in[name]()
    return cast(PolicyT, _Timed(_users_class(name, built_in)()))


def loose_policy_files() -> list[Path]:
    """The one-file modules that are not installed, and so must be sent to another machine."""
    return [path for path in _loose_files if path.is_file()]


def _users_class(name: str, built_in: Iterable[str], folders: Sequence[Path] = ()) -> type:
    target = name
    if ":" not in name:
        from importlib.metadata import entry_points

        installed = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
        if name not in installed:
            hint = suggest(name, [*built_in, *installed])
            raise ValueError(f"unknown policy {name!r}; {hint} (your own is package.module:Class)")
        target = installed[name]
    module, _, attribute = target.partition(":")
    try:
        _put_on_path(module.partition(".")[0], [*folders, Path()])
        found: type = getattr(import_module(module), attribute)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load {target}: {error}") from error
    return found


def _put_on_path(package: str, folders: Sequence[Path]) -> None:
    """Spawned workers inherit the path. A folder goes last on it, so that it can hide no library."""
    if package in sys.modules or find_spec(package) is not None:
        return
    for folder in (str(each.absolute()) for each in folders):
        if (spec := PathFinder.find_spec(package, [folder])) is not None:
            sys.path.append(folder)
            if spec.origin and spec.submodule_search_locations is None:
                _loose_files[Path(spec.origin)] = None
            return


class _Timed:
    """Calls a user's policy on a thread of its own, since only so can a call that never returns be left."""

    def __init__(self, policy: object) -> None:
        self._policy = policy
        self._deadline_seconds: float = getattr(policy, "deadline_seconds", _DEADLINE_SECONDS)
        self._calls: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._answers: SimpleQueue[tuple[object, BaseException | None]] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._benched_until: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Timed, (self._policy,)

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
