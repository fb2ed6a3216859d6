"""How a watcher that has missed something finds its place again, from the incumbent's batches alone.

Orders are taken roughly as they came. So once the incumbent reaches the end of a plan, every order older than
one that it took has been dealt with, seen or unseen. We are in step after a whole plan that it made when
all the batches that we missed had finished, since until then it may be re-picking shorts that we never saw.
"""

from collections import deque
from collections.abc import Iterator
from itertools import islice

from twin.cells.picking.signals import Assign, Release
from twin.cells.picking.state import Doubt, PickingState
from twin.core.control import Cancelled, Notice

SEARCHED_ORDERS = 500
"""How many waiting orders a watcher in doubt keeps at hand, to find the incumbent's among them."""


def lose_track(state: PickingState) -> Iterator[Notice]:
    for batch in state.batches.values():
        yield from (Cancelled(job.id) for job in batch.jobs.values() if not job.foreign)
    yield from (Cancelled(job.id) for job in state.waiting if job.attempt > 1)
    state.waiting = deque(job for job in state.waiting if job.attempt == 1)
    state.batches, state.planned, state.called = {}, [], 0
    state.doubt = Doubt()


def called(state: PickingState, doubt: Doubt, batch: int) -> None:
    if batch == 1:
        state.doubt = None  # nothing has happened yet
    elif doubt.first_batch is None:
        doubt.first_batch = batch


def assigned(state: PickingState, doubt: Doubt, command: Assign, place: int | None) -> Iterator[Notice]:
    """``place`` is where the order waits, if it is one of ours."""
    if doubt.between_plans:
        doubt.between_plans = False
        doubt.clean_plan = doubt.first_batch is not None and state.finished >= doubt.first_batch - 1
    if place is not None:
        for older in islice(state.waiting, place):
            older.passed = older.attempt == 1  # a re-pick may have jumped the queue since the plan was made
        return
    doubt.first_batch, doubt.clean_plan = command.batch + 1, False
    if command.attempt == 1 and len(state.waiting) == SEARCHED_ORDERS:
        # We hold just as many as we asked for, so more are to be had, and it may be among those.
        yield from (Cancelled(job.id) for job in state.waiting)
        state.waiting.clear()


def released(state: PickingState, doubt: Doubt, command: Release) -> Iterator[Notice]:
    if command.following:
        return
    yield from (Cancelled(job.id) for job in state.waiting if job.passed)
    state.waiting = deque(job for job in state.waiting if not job.passed)
    doubt.between_plans = True
    if doubt.clean_plan:
        state.doubt = None
