"""Finds the policy that a plant file names: one of ours, or a user's own."""

from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from typing import TypeVar

from pydantic import AfterValidator

from twin.core.errors import suggest

ENTRY_POINT_GROUP = "warehouse_twin.policies"

PolicyT = TypeVar("PolicyT")


def policy_name(built_in: Iterable[str], *methods: str) -> AfterValidator:
    """Annotates a key that takes a built-in name, or a user's class that has ``methods``."""
    names = tuple(built_in)

    def check(name: str) -> str:
        if name not in names:
            policy = _users_class(name, names)
            for method in methods:
                if not callable(getattr(policy, method, None)):
                    raise ValueError(f"{name} has no method {method}()")
            try:
                policy()
            except Exception as error:
                raise ValueError(f"{name}() raised {error!r}") from error
        return name

    return AfterValidator(check)


def make_policy(name: str, built_in: Mapping[str, Callable[[], PolicyT]]) -> PolicyT:
    """A new policy. A user's class is called with no arguments."""
    if name in built_in:
        return built_in[name]()
    policy: PolicyT = _users_class(name, built_in)()
    return policy


def _users_class(name: str, built_in: Iterable[str]) -> type:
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
        found: type = getattr(import_module(module), attribute)
    except Exception as error:
        raise ValueError(f"cannot load {target}: {error}") from error
    return found
