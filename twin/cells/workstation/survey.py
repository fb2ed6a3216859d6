"""After a gap, the PLC's list of its pallets replaces what the controller believed."""

from collections import deque
from collections.abc import Sequence

from twin.cells.workstation.book import Book
from twin.cells.workstation.signals import Found, Survey
from twin.cells.workstation.state import OrderPallet, Pallet, Stage, WorkstationState
from twin.core.control import Held, Notice
from twin.planning.picking_trips import Buffer

_LEFT = "it left while messages were lost"
_LOST = "picks for it were made while messages were lost"


def adopt(state: WorkstationState, book: Book, survey: Survey, found: Sequence[Found]) -> list[Notice]:
    state.robot, state.last_order, state.last_scan = survey.robot, survey.last_order, survey.last_scan
    notices = _adopt_orders(state, book, [each for each in found if each.buffer == Buffer.ORDER])
    for order in state.orders:
        for line, stage in list(order.lines.items()):
            if stage is Stage.PRESENT:
                book.move(order, line, Stage.CALLED)
    state.products, state.carousel = (
        [
            Pallet(each.order, each.line, True, each.released)
            if each.spent
            else identify(book, each.order, each.line)
            for each in found
            if each.buffer == buffer
        ]
        for buffer in (Buffer.PRODUCT, Buffer.CAROUSEL)
    )
    # A call may have been lost, and the PLC ignores one that was not.
    for order in reversed(state.orders):
        for line, stage in reversed(list(order.lines.items())):
            if stage is Stage.CALLED and order.id:
                book.make_ready(order, line, urgent=True)
    return notices


def identify(book: Book, number: int, line: int) -> Pallet:
    """The pallet with this label is here. It counts for its line only if that line waits for one."""
    order = book.by_number.get(number)
    if order is None or order.trouble or order.cleared or not order.left:
        return Pallet(0, line)
    stage = order.lines.get(line)
    if stage is Stage.PRESENT or (stage is None and order.id):
        return Pallet(0, line)
    book.move(order, line, Stage.PRESENT)
    return Pallet(number, line)


def _adopt_orders(state: WorkstationState, book: Book, found: Sequence[Found]) -> list[Notice]:
    known = {order.number: order for order in state.orders}
    state.orders, miscounted = deque(), []
    for each in found:
        order = known.pop(each.order, None) or OrderPallet(None, "", [], each.line, number=each.order)
        if order.id and (each.line not in (0, order.left) or each.spent):
            miscounted.append(order)
        order.left, order.cleared = each.line, each.spent
        if not order.left:
            order.lines.clear()
        state.orders.append(order)

    if state.watching:  # what the incumbent opened while the survey was on its way
        state.orders += [order for order in known.values() if order.number > state.last_order]
        state.last_order = state.orders[-1].number if state.orders else state.last_order

    notices: list[Notice] = []
    for order in reversed(known.values()):
        if order.id and (order.trouble or order.number <= state.last_order):
            notices.append(Held(order.id, order.trouble or _LEFT, order.tally(fed_by_line=False)))
        elif order.id:  # the PLC never heard of it
            stages = (order.lines.get(line, Stage.READY) for line in range(1, len(order.skus) + 1))
            order.lines = {line: min(stage, Stage.READY) for line, stage in enumerate(stages, 1)}
            order.number, order.left = 0, len(order.skus)
            state.backlog.appendleft(order)
            arrived = [(order.label, line) for line, stage in order.lines.items() if stage is Stage.READY]
            state.ready.extendleft(reversed(arrived))
    book.reindex()
    for order in miscounted:
        book.give_up(order, _LOST)
    state.to_clear = [order.number for order in state.orders if order.trouble and not order.cleared]
    return notices
