"""Confirmations that a shadow cannot see, supplied when they would have come."""

import heapq
import math
from collections.abc import Callable

from twin.cells.shadowing import Shadowing
from twin.core.signals import Message
from twin.runtime.controller.cell import Cell


class AssumedConfirmations:
    def __init__(self, cell: Cell, shadowing: Shadowing) -> None:
        self._cell, self._shadowing = cell, shadowing
        self._due: list[tuple[float, int, Message]] = []
        self._count = 0

    def expect(self, answer: Message, back_in: float = math.inf) -> None:
        """``back_in`` is the time until the tote's next scan, if that is known."""
        if (found := self._shadowing.confirmation(self._cell.control, answer, back_in)) is not None:
            self._count += 1
            heapq.heappush(self._due, (self._cell.record.now + found[0], self._count, found[1]))

    def deliver(self, until: float, advance: Callable[[float], object]) -> None:
        due = self._due
        while due and due[0][0] <= until:
            time, _, confirmation = heapq.heappop(due)
            advance(time)
            self._cell.observe(confirmation)
