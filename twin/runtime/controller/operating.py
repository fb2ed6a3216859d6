"""What operators and a WMS can do to a running controller, and ask of it. Sans-IO."""

import logging

from twin.core.control import Gap
from twin.core.goods import Account
from twin.core.operable import Service, Shelf
from twin.core.orders import Line, Order
from twin.runtime.controller import screening
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.controller import Controller
from twin.runtime.journal.entries import Draining, Marked, Retried

log = logging.getLogger(__name__)

_OLD_WORK = (
    "the journal is new, and this cell was driven before: whatever work it still holds is not ours, "
    "and is kept apart from new orders"
)


def retry(controller: Controller, order: str, account: Account) -> None:
    """Open a held order again. ``account`` is the one with which it ended."""
    try:
        due = controller.desk.parts_by_cell(order, account)
        reason = screening.objection(controller.desk, controller.cells, Order(order, ()), due)
    except LookupError as error:
        reason = str(error)
    controller.amend(Retried(order, account, reason))


def drain(controller: Controller, cell: Cell, draining: bool = True) -> None:
    """The cell finishes what it has begun, and the desk keeps the rest."""
    controller.amend(Draining(cell.name, draining))
    first = controller.cells[controller.desk.fed_from(cell.name) or cell.name]
    if draining:
        screening.recall(
            controller.desk, controller.cells, first, list(first.control.waiting()), blocked=False
        )
    _settle(controller, first)


def _settle(controller: Controller, cell: Cell) -> None:
    for name in (cell.name, *controller.desk.fed_by(cell.name)):
        controller.settle(controller.cells[name])


def inherit(controller: Controller, cell: Cell, controller_id: int) -> None:
    """We meet a PLC for the first time, and it has carried out another controller's commands."""
    log.warning("%s: %s", cell.name, _OLD_WORK)
    cell.alarm("old-work", _OLD_WORK)
    controller.amend(Marked(str(controller_id)))
    cell.observe(Gap(inherited=True))


def drained(controller: Controller, cell: Cell) -> bool:
    """Whether no work is under way in the cell."""
    return controller.desk.idle(cell.name) and (not cell.control.busy or cell.control.stranded)


def set_service(controller: Controller, cell: Cell, device: str, usable: bool) -> None:
    cell.observe(Service(device, usable))
    if not usable:
        screening.block(controller.desk, controller.cells, cell, list(cell.control.waiting()))
    _settle(controller, cell)


def progress(controller: Controller, order: str) -> Account:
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


def waits_for(controller: Controller, order: str) -> str:
    """What keeps an open order waiting, if that is a drain, a device out of service or a cell not ready."""
    desk = controller.desk
    ticket = desk.state.tickets[order]
    for name, part in ticket.parts.items():
        control, given = controller.cells[name].control, name in ticket.started
        for cell in () if given else (name, *desk.fed_by(name)):
            if desk.state.stations[cell].draining:
                return f"{cell} is draining"
        if control.state.out_of_service and (
            device := control.held_up(desk.label(order)) if given else control.obstacle(part)
        ):
            return f"{name}: {device} is out of service"
        if control.state.clearing:
            return f"{name} takes no orders yet; see its alarms"
    return ""


def shelves(controller: Controller, sku: str) -> list[tuple[str, Shelf]]:
    try:
        homes = list(controller.desk.routes.split(Order("", (Line(sku),))))
    except LookupError:
        homes = []
    cells = controller.cells.items()
    return [(name, shelf) for name, cell in cells for shelf in cell.control.shelves(sku, name in homes)]
