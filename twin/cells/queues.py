"""The queue of orders that a cell has been given and has not begun."""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

T = TypeVar("T")


def enqueue(waiting: deque[T], newcomers: Sequence[T], rank: Callable[[T], Any]) -> None:
    """Lowest rank first, and otherwise as they came. The queue is sorted only if a newcomer jumps it."""
    tail = [waiting[-1], *newcomers] if waiting else newcomers
    waiting.extend(newcomers)
    if any(later < earlier for earlier, later in pairwise(map(rank, tail))):
        ranked = sorted(waiting, key=rank)
        waiting.clear()
        waiting.extend(ranked)
