"""Finds the policy that a plant file names: one of ours, or a user's own."""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar, cast

from pydantic import AfterValidator, ValidationInfo

from twin.cells.deadline import Timed, deadline_of
from twin.core.errors import suggest

ENTRY_POINT_GROUP = "warehouse_twin.policies"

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
                deadline = deadline_of(policy())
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
    return cast(PolicyT, Timed(_users_class(name, built_in)()))


def optional_part(policy: object, part: Callable[..., PolicyT]) -> PolicyT | None:
    """``policy`` as the Protocol ``part``, if it has that part's members."""
    written = policy._policy if isinstance(policy, Timed) else policy
    return cast(PolicyT, policy) if isinstance(written, cast(type, part)) else None


def is_verdict(answer: object) -> bool:
    """Whether a policy has answered with yes or no, and a reason."""
    return isinstance(answer, tuple | list) and [type(part) for part in answer] == [bool, str]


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
