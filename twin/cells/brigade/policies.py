"""Which orders share a tote, and in what sequence the totes enter the line."""

from collections.abc import Callable, Sequence
from typing import Protocol

from twin.cells.picking.policies import Batches, FirstCome, PickingView, WaitingOrder, next_fit
from twin.core.words import counted
from twin.planning.brigade import Brigade, Underway, plan_release


class BrigadeView(PickingView, Protocol):
    @property
    def line(self) -> Brigade:
        """Its faces, pickers and mean times."""

    @property
    def underway(self) -> Sequence[Underway]:
        """The totes on the line when this one was called for, oldest first."""

    @property
    def window_totes(self) -> int:
        """How many totes to plan at once."""


class ToteBatching(Protocol):
    def batches(self, waiting: Sequence[WaitingOrder], cell: BrigadeView) -> tuple[Batches, str]:
        """As :class:`twin.cells.picking.policies.Batching`, with a view of the line."""


class Indexed:
    """Take the oldest orders that fill a window of totes, and batch and sequence them to block least."""

    def batches(self, waiting: Sequence[WaitingOrder], cell: BrigadeView) -> tuple[Batches, str]:
        as_they_came = next_fit(waiting, cell, cell.window_totes)
        orders = [order for tote in as_they_came for order in tote]
        totes = [[orders.index(order) for order in tote] for tote in as_they_came]
        plan = plan_release(cell.line, list(map(_faces, orders)), totes, cell.most_lines, cell.underway)
        batches = [[orders[index] for index in tote] for tote in plan]
        return batches, f"planned over {counted(len(plan), 'tote')} so that pickers wait least for each other"


def _faces(order: WaitingOrder) -> list[tuple[int, int]]:
    return [(pick.position, 1) for pick in order.picks.values()]


BATCHING: dict[str, Callable[[], ToteBatching]] = {"fcfs": FirstCome, "indexed": Indexed}
