"""Asks the cells about orders: which are impossible, which can be cancelled, and which must go back to wait.

The answers go into the journal as plain facts. So recovery repeats none of these judgements, and a later
release may judge otherwise.
"""

from collections.abc import Iterable, Mapping, Sequence

from twin.core.control import Cancel
from twin.core.operable import Recall
from twin.core.orders import Line, Order
from twin.runtime.controller.amending import AmendingDesk
from twin.runtime.controller.cell import Cell

Cells = Mapping[str, Cell]


def impossible(desk: AmendingDesk, cells: Cells, orders: Iterable[Order]) -> dict[str, str]:
    """Why each order that some cell on its route would refuse is to be held before any of it is picked."""
    reasons = {}
    for order in orders:
        try:
            parts = desk.routes.split(order)
        except LookupError:
            continue  # the desk sees that for itself
        if reason := objection(desk, cells, order, {cell: part.lines for cell, part in parts.items()}):
            reasons[order.id] = reason
    return reasons


def objection(desk: AmendingDesk, cells: Cells, order: Order, due: Mapping[str, Sequence[Line]]) -> str:
    passing: dict[str, list[Line]] = {}
    for first, lines in due.items():
        for name in desk.routes.chain(first):
            passing.setdefault(name, []).extend(lines)
    for name, lines in passing.items():
        cell, part = cells[name], Order(order.id, tuple(lines))
        if reason := cell.control.objection(part) or (cell.objection is not None and cell.objection(part)):
            return f"{name}: {reason}"
    return ""


def may_cancel(desk: AmendingDesk, cells: Cells, order: str) -> bool:
    """Whether the order is open, and none of its goods has moved in any cell."""
    ticket = desk.state.tickets.get(order)
    if ticket is None or (ticket.account is not None and ticket.account.moved):
        return False
    if ticket.outcome == "completed" and not ticket.parts.keys() >= set(ticket.started):
        return False  # a cell has finished its part
    return all(cell.control.untouched(desk.label(order)) for cell in holders(desk, cells, order))


def holders(desk: AmendingDesk, cells: Cells, order: str) -> list[Cell]:
    ticket = desk.state.tickets[order]
    return [cells[name] for name in ticket.started if name in ticket.parts]


def block(desk: AmendingDesk, cells: Cells, cell: Cell, labels: Iterable[str]) -> None:
    """Take back those of these waiting orders that need a device which is out of service."""
    if desk.fed_from(cell.name) is None:
        tickets = ((label, desk.state.tickets.get(desk.order_labelled(label))) for label in labels)
        parts = ((label, ticket.parts.get(cell.name)) for label, ticket in tickets if ticket)
        blocked = [label for label, part in parts if part and cell.control.obstacle(part)]
        recall(desk, cells, cell, blocked, blocked=True)


def recall(desk: AmendingDesk, cells: Cells, cell: Cell, labels: list[str], blocked: bool) -> None:
    """Take waiting orders back from a cell, and from those that it feeds line by line."""
    tickets = desk.state.tickets
    shared: dict[Cell, list[str]] = {}
    for fed in (cells[name] for name in desk.fed_by(cell.name)):
        waiting = set(fed.control.waiting())  # what has been begun at either end must be finished
        given = {label for label in labels if fed.name in tickets[desk.order_labelled(label)].started}
        labels = [label for label in labels if label in waiting or label not in given]
        shared[fed] = [label for label in labels if label in given]
    if labels:
        cell.observe(Recall(tuple(labels), blocked))
    for fed, its_own in shared.items():
        for label in its_own:
            fed.observe(Cancel(label))
