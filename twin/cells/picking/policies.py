"""Which waiting orders make up the next batches."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from twin.cells.picking.state import Pick


class WaitingOrder(Protocol):
    @property
    def id(self) -> str: ...

    @property
    def priority(self) -> int: ...

    @property
    def picks(self) -> Mapping[int, Pick]:
        """What is left to pick, by line."""


class PickingView(Protocol):
    """What a policy may know of the cell."""

    @property
    def most_orders(self) -> int:
        """In one batch."""

    @property
    def most_lines(self) -> int:
        """In one batch."""


Batches = Sequence[Sequence[WaitingOrder]]


class Batching(Protocol):
    def batches(self, waiting: Sequence[WaitingOrder], cell: PickingView) -> tuple[Batches, str]:
        """One batch or more, in release order, and the reason. ``waiting`` comes most urgent first.

        The policy is asked again when they have all been released.
        """


class FirstCome:
    """Fill a batch with orders as they came, and stop at the first that does not fit."""

    def batches(self, waiting: Sequence[WaitingOrder], cell: PickingView) -> tuple[Batches, str]:
        return next_fit(waiting, cell, 1), "first come, first served"


def next_fit(waiting: Sequence[WaitingOrder], cell: PickingView, count: int) -> list[list[WaitingOrder]]:
    """Up to ``count`` batches of orders as they came."""
    batches: list[list[WaitingOrder]] = []
    room = 0
    for order in waiting:
        if len(order.picks) > room or len(batches[-1]) == cell.most_orders:
            if len(batches) == count:
                break
            batches.append([])
            room = cell.most_lines
        batches[-1].append(order)
        room -= len(order.picks)
    return batches
