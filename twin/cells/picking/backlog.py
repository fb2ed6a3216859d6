"""The orders that wait for a batch, most urgent first."""

from collections.abc import Iterable, Iterator

from twin.cells.picking.config import PickingConfig
from twin.cells.picking.state import Job, Pick, PickingState
from twin.cells.queues import enqueue
from twin.core.control import Cancelled, Completed, Held, Notice
from twin.core.orders import Order
from twin.core.tags import fit

_MOST_UNITS = 2**32 - 1


def admit(config: PickingConfig, state: PickingState, orders: Iterable[Order]) -> Iterator[Notice]:
    """Queue the orders that the cell can pick, and say why not of the others."""
    jobs = []
    for order in orders:
        try:
            picks = picks_for(config, state, order)
        except ValueError as error:
            yield Held(order.id, str(error))
            continue
        if picks:
            jobs.append(Job(order.id, fit(order.id), picks, order.priority))
        else:
            yield Completed(order.id)
    enqueue(state.waiting, jobs, lambda job: (job.attempt == 1, -job.priority))


def picks_for(config: PickingConfig, state: PickingState, order: Order) -> dict[int, Pick]:
    """Raises ValueError, with the reason, for an order that the cell cannot pick."""
    if len(order.lines) > config.most_lines:
        raise ValueError(f"it has {len(order.lines)} lines, and a batch takes {config.most_lines}")
    picks = {}
    for number, line in enumerate(order.lines, 1):
        sku = fit(line.sku)
        if (location := state.stock.find(sku)) is None:
            raise ValueError(f"the stock table has no SKU {line.sku!r}")
        if not 0 < line.quantity <= _MOST_UNITS:
            raise ValueError(f"a terminal cannot show {line.quantity} units of {line.sku!r}")
        picks[number] = Pick(sku, line.quantity, *location)
    return picks


def cancel(state: PickingState, order: str) -> Iterator[Notice]:
    job = next((job for job in state.waiting if job.id == order), None)
    if job is not None and job.attempt == 1:
        state.waiting.remove(job)
        state.planned = [rest for batch in state.planned if (rest := [o for o in batch if o != job.label])]
        yield Cancelled(order)


def place_of(state: PickingState, label: str) -> int | None:
    return next((place for place, job in enumerate(state.waiting) if job.label == label), None)


def settle(config: PickingConfig, state: PickingState, job: Job) -> Iterator[Notice]:
    """An order's batch has finished: it is complete, or what was short goes to the head of the queue."""
    if job.foreign:
        return
    if not job.missing:
        yield Completed(job.id, "picked and sent on")
        return
    left = {
        line: Pick(pick.sku, job.missing[line], pick.zone, pick.position)
        for line, pick in job.picks.items()
        if line in job.missing
    }
    if job.attempt > config.repicks:
        short = ", ".join(f"{pick.quantity} of {pick.sku}" for pick in list(left.values())[:3])
        reason = f"short after {job.attempt} tries: {short}" + ", ..." * (len(left) > 3)
        yield Held(job.id, reason, job.tally("set aside", finished=True))
    else:
        state.counts.repicked += 1
        state.waiting.appendleft(Job(job.id, job.label, left, job.priority, job.attempt + 1))
