"""Tells a leak from work in hand: work comes and goes, but a leak lifts the floor, and keeps lifting it."""

from collections import deque
from collections.abc import Iterator, Sequence
from enum import Enum
from itertools import islice, pairwise
from types import ModuleType

from twin.core.settings import Settings

_PARTS = 4
FEWEST_SAMPLES = 3 * _PARTS
_SAMPLED_ENTRIES = 25
_OPAQUE = (str, bytes, int, float, Enum, type(None), type, ModuleType)
_growing: dict[type, bool] = {}
_slots: dict[type, list[str]] = {}


def steady_growth(samples: Sequence[float]) -> float:
    """How far the floor rose from the first quarter to the last; 0 if it paused or is levelling off."""
    if len(samples) < FEWEST_SAMPLES:
        return 0.0
    edges = [len(samples) * part // _PARTS for part in range(_PARTS + 1)]
    floors = [min(samples[start:end]) for start, end in pairwise(edges)]
    rises = [later - earlier for earlier, later in pairwise(floors)]
    return sum(rises) if min(rises) > 0 and rises[-1] > max(rises) / 2 else 0.0


def census(root: object, name: str) -> dict[str, int]:
    """How many entries each collection that can be reached from ``root`` holds, by its dotted name.

    What lies within the entries counts too. In a large collection that is estimated from a sample.
    """
    counts: dict[str, int] = {}
    seen: set[int] = set()
    waiting = deque([(name, root, 1)])
    while waiting:
        path, thing, weight = waiting.popleft()
        if id(thing) in seen or (isinstance(thing, deque) and thing.maxlen is not None):
            continue
        seen.add(id(thing))
        if isinstance(thing, dict | list | tuple | set | frozenset | deque):
            counts[path] = counts.get(path, 0) + weight * len(thing)
            step = 1 + len(thing) // _SAMPLED_ENTRIES
            parts = islice(thing.values() if isinstance(thing, dict) else thing, 0, None, step)
            waiting.extend((path, part, weight * step) for part in parts if _can_grow(part))
        else:
            waiting.extend(
                (path if path in counts else f"{path}.{attribute}", part, weight)
                for attribute, part in _attributes(thing)
                if _can_grow(part)
            )
    return counts


def _can_grow(thing: object) -> bool:
    if (kind := type(thing)) not in _growing:
        _growing[kind] = not (isinstance(thing, (*_OPAQUE, Settings)) or callable(thing))
    return _growing[kind]


def _attributes(thing: object) -> Iterator[tuple[str, object]]:
    yield from getattr(thing, "__dict__", {}).items()
    if (kind := type(thing)) not in _slots:
        _slots[kind] = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
    for name in _slots[kind]:
        yield name, getattr(thing, name, None)
