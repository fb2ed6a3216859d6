"""What operators and a WMS can do to a running controller, and ask of it. Sans-IO.

Whatever is decided here goes into the journal as a plain fact: which orders were impossible, which were taken
back. So recovery repeats none of these judgements, and a later release may judge otherwise.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from twin.core.control import Cancel, Gap
from twin.core.goods import Account
from twin.core.operable import Recall, Service, Shelf
from twin.core.orders import Line, Order
from twin.runtime.controller.cell import Cell
from twin.runtime.journal.entries import Draining, Marked, Retried, Withdrawn

if TYPE_CHECKING:
    from twin.runtime.controller.controller import Controller

log = logging.getLogger(__name__)

_OLD_WORK = (
    "the journal is new, and this cell was driven before: whatever work it still holds is not ours, "
    "and is kept apart from new orders"
)


def impossible(controller: "Controller", orders: Iterable[Order]) -> dict[str, str]:
    """Why each order that some cell on its route would refuse is to be held before any of it is picked."""
    reasons = {}
    for order in orders:
        try:
            parts = controller.desk.routes.split(order)
        except LookupError:
            continue  # the desk sees that for itself
        if reason := _objection(controller, order, {cell: part.lines for cell, part in parts.items()}):
            reasons[order.id] = reason
    return reasons


def _objection(controller: "Controller", order: Order, due: Mapping[str, Sequence[Line]]) -> str:
    passing: dict[str, list[Line]] = {}
    for first, lines in due.items():
        for name in controller.desk.routes.chain(first):
            passing.setdefault(name, []).extend(lines)
    for name, lines in passing.items():
        cell, part = controller.cells[name], Order(order.id, tuple(lines))
        if reason := cell.control.objection(part) or (cell.objection is not None and cell.objection(part)):
            return f"{name}: {reason}"
    return ""


def may_cancel(controller: "Controller", order: str) -> bool:
    """Whether the order is open, and none of its goods has moved in any cell."""
    ticket = controller.desk.state.tickets.get(order)
    if ticket is None or (ticket.account is not None and ticket.account.moved):
        return False
    if ticket.outcome == "completed" and not ticket.parts.keys() >= set(ticket.started):
        return False  # a cell has finished its part
    return all(cell.control.untouched(controller.desk.label(order)) for cell in _holders(controller, order))


def _holders(controller: "Controller", order: str) -> list[Cell]:
    ticket = controller.desk.state.tickets[order]
    return [controller.cells[name] for name in ticket.started if name in ticket.parts]


def cancel(controller: "Controller", order: str) -> None:
    if not may_cancel(controller, order):
        return
    label, cells = controller.desk.label(order), _holders(controller, order)
    controller.amend(Withdrawn(order))
    for cell in cells:
        cell.observe(Cancel(label, set_out=True))
    for cell in cells:
        controller.settle(cell)


def retry(controller: "Controller", order: str, account: Account) -> None:
    """Open a held order again. ``account`` is the one with which it ended."""
    try:
        reason = _objection(controller, Order(order, ()), controller.desk.parts_by_cell(order, account))
    except LookupError as error:
        reason = str(error)
    controller.amend(Retried(order, account, reason))


def drain(controller: "Controller", cell: Cell, draining: bool = True) -> None:
    """The cell finishes what it has begun, and the desk keeps the rest."""
    controller.amend(Draining(cell.name, draining))
    first = controller.cells[controller.desk.fed_from(cell.name) or cell.name]
    if draining:
        _recall(controller, first, list(first.control.waiting()), blocked=False)
    controller.settle(first)


def inherit(controller: "Controller", cell: Cell, controller_id: int) -> None:
    """We meet a PLC for the first time, and it has carried out another controller's commands."""
    log.warning("%s: %s", cell.name, _OLD_WORK)
    cell.alarm("old-work", _OLD_WORK)
    controller.amend(Marked(str(controller_id)))
    cell.observe(Gap(inherited=True))


def drained(controller: "Controller", cell: Cell) -> bool:
    """Whether no work is under way in the cell."""
    return controller.desk.idle(cell.name) and (not cell.control.busy or cell.control.stranded)


def set_service(controller: "Controller", cell: Cell, device: str, usable: bool) -> None:
    cell.observe(Service(device, usable))
    if not usable:
        block(controller, cell, list(cell.control.waiting()))
    controller.settle(cell)


def block(controller: "Controller", cell: Cell, labels: Iterable[str]) -> None:
    """Take back those of these waiting orders that need a device which is out of service."""
    desk = controller.desk
    if desk.fed_from(cell.name) is None:
        tickets = ((label, desk.state.tickets.get(desk.order_labelled(label))) for label in labels)
        parts = ((label, ticket.parts.get(cell.name)) for label, ticket in tickets if ticket)
        blocked = [label for label, part in parts if part and cell.control.obstacle(part)]
        _recall(controller, cell, blocked, blocked=True)


def _recall(controller: "Controller", cell: Cell, labels: list[str], blocked: bool) -> None:
    desk, tickets = controller.desk, controller.desk.state.tickets
    shared: dict[Cell, list[str]] = {}
    for fed in (controller.cells[name] for name in desk.fed_by(cell.name)):
        waiting = set(fed.control.waiting())  # what has been begun at either end must be finished
        given = {label for label in labels if fed.name in tickets[desk.order_labelled(label)].started}
        labels = [label for label in labels if label in waiting or label not in given]
        shared[fed] = [label for label in labels if label in given]
    if labels:
        cell.observe(Recall(tuple(labels), blocked))
    for fed, its_own in shared.items():
        for label in its_own:
            fed.observe(Cancel(label))
        controller.settle(fed)


def progress(controller: "Controller", order: str) -> Account:
    """An open order's account as it stands. What an earlier cell has confirmed stays done meanwhile."""
    desk = controller.desk
    ticket = desk.state.tickets[order]
    account = ticket.account.copy() if ticket.account else Account.of(next(iter(ticket.parts.values())))
    for name in ticket.started:
        if (part := ticket.parts.get(name)) is not None:
            before = [each.done for each in account.lines]
            goods = controller.cells[name].control.goods(desk.labelled(part))
            account.note(name, part, goods, unless_in=desk.feeds(name, ticket))
            for each, done in zip(account.lines, before, strict=True):
                each.done = max(each.done, done)
    return account


def waits_for(controller: "Controller", order: str) -> str:
    """What an operator has done that keeps an open order at the desk, if anything."""
    desk = controller.desk
    ticket = desk.state.tickets[order]
    for name, part in ticket.parts.items():
        if name not in ticket.started:
            control = controller.cells[name].control
            for cell in (name, *desk.fed_by(name)):
                if desk.state.stations[cell].draining:
                    return f"{cell} is draining"
            if control.state.out_of_service and (device := control.obstacle(part)):
                return f"{name}: {device} is out of service"
            if control.state.clearing:
                return f"{name} is being cleared of the work of an earlier journal"
    return ""


def shelves(controller: "Controller", sku: str) -> list[tuple[str, Shelf]]:
    try:
        homes = list(controller.desk.routes.split(Order("", (Line(sku),))))
    except LookupError:
        homes = []
    cells = controller.cells.items()
    return [(name, shelf) for name, cell in cells for shelf in cell.control.shelves(sku, name in homes)]
