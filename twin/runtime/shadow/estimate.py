"""What a change is worth: the observed orders, played through the twin under both settings.

Theory of operation
-------------------
Two things make a gain uncertain: the luck of a run, and that a short watch saw few orders. So each pair of
runs has a seed of its own, and a sample of its own, drawn in blocks from the observed orders and as large
as they are. The sample is repeated until the run is long enough that starting empty matters little. The
gains of the pairs then scatter as the gain of one such watch would about the truth, so the interval is that
for one more pair, and not the narrower one for their mean.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise
from random import Random
from statistics import fmean
from typing import Any

from twin.cells.shadowing import Shadowing
from twin.core.durations import per_hour
from twin.core.orders import Order
from twin.core.words import counted
from twin.files.orders import OrderFile
from twin.runtime.controller import Controller
from twin.runtime.controller.desk import OrderEvent
from twin.runtime.journal.entries import adapter
from twin.runtime.plant import Plant, Run
from twin.runtime.simulation import Simulation
from twin.runtime.simulation.variants import interval

TOO_LITTLE, NO_GAIN, GAIN = "too little data", "no gain shown", "gain"
LEAST_ORDERS = 30

_PAIRS, _CHECKS = 8, 3
_ORDERS_KEPT, _LINES_KEPT, _SECONDS_KEPT = 2500, 10_000, 86_400.0
_RUN_ORDERS, _RUN_SECONDS = 250, 4 * 3600.0  # a run has so many orders, unless they take longer than this
_TOLERATED_ERROR = 0.1


@dataclass(slots=True)
class Ended:
    """An order that the line has completed. ``order.released`` is when it could have been begun."""

    order: Order
    seen_at: float
    ended_at: float


class Observed:
    """The latest orders that the line has completed.

    Orders that open only as the line reaches them are a backlog. Played at those times, they would hold any
    policy to the incumbent's pace. A log's are such orders.
    """

    def __init__(self, controller: Controller, backlog: bool = False) -> None:
        self._backlog, self._desk = backlog, controller.desk
        self._pulled = all(
            cell.kind.shadowing(cell.config).pulls_orders for cell in controller.cells.values()
        )
        self.ended: deque[Ended] = deque(maxlen=_ORDERS_KEPT)
        self.passed_by = 0
        self._tickets = controller.desk.state.tickets
        self._opened_at = {order: ticket.accepted_at for order, ticket in self._tickets.items()}
        self._seen_at: dict[str, float] = {}
        controller.order_listeners.append(self._changed)

    def see(self, order: str, now: float) -> None:
        if order in self._tickets:
            self._seen_at.setdefault(order, now)

    def saved(self) -> Any:
        return adapter(list[Ended]).dump_python(list(self.ended), mode="json", exclude_defaults=True)

    def restore(self, values: Any) -> None:
        self.ended.extend(adapter(list[Ended]).validate_python(values))

    def _changed(self, event: OrderEvent) -> None:
        if event.status == "open":
            self._opened_at[event.order] = event.time
            return
        opened_at, seen_at = self._opened_at.pop(event.order, 0.0), self._seen_at.pop(event.order, None)
        if event.status == "completed" and (account := event.account) is not None:
            released = opened_at = max(account.released, opened_at)
            if self._backlog or (self._pulled and self._desk.state.makes_up_orders):
                released = account.released
            lines = tuple(each.line for each in account.lines)
            if event.time > opened_at:  # one that passed the line by says nothing of it
                order = Order(event.order, lines, released, account.due, account.priority)
                self.ended.append(Ended(order, opened_at if seen_at is None else seen_at, event.time))
            else:
                self.passed_by += 1


def estimate(
    run: Run,
    incumbent: Plant,
    ended: Sequence[Ended],
    made_up: bool = False,
    feed_unseen: bool = False,
    progress: Callable[[float, float], object] = lambda done, total: None,
) -> dict[str, Any] | None:
    """Orders an hour: as observed, and from the twin under the incumbent's settings and ``run``'s.

    ``made_up`` orders of a plant that is stocked for them are made up anew for each seed. With
    ``feed_unseen`` we do not know since when orders were waiting. None if there is no rate to speak of.
    """
    ended = _latest(ended)
    if not (observed := _rate([each.ended_at for each in ended])):
        return None
    orders = [each.order for each in sorted(ended, key=lambda each: (each.order.released, each.seen_at))]
    twin, arrivals = _Twin(run, observed, made_up), "as they were released"
    theirs = twin.replayed(incumbent, orders)
    if feed_unseen and theirs > (1 + _TOLERATED_ERROR) * observed:
        in_turn = sorted(ended, key=lambda each: each.seen_at)
        orders, arrivals = (
            [replace(each.order, released=each.seen_at) for each in in_turn],
            "as they were first scanned",
        )
        theirs = twin.replayed(incumbent, orders)
    gains = []
    for pair in range(
        _PAIRS if incumbent.cells != run.plant.cells or incumbent.flows != run.plant.flows else 0
    ):
        progress(pair, _PAIRS)
        before, after = twin.paired(incumbent, orders, pair)
        gains.append(after / before - 1 if before else 0.0)
    gain = fmean(gains or [0.0])
    low, high = interval(gains) or (0.0, 0.0)
    half = (high - low) / 2 * math.sqrt(len(gains) + 1)
    return {
        "verdict": TOO_LITTLE if len(ended) < LEAST_ORDERS else GAIN if gain > half else NO_GAIN,
        "observed_orders_per_hour": observed,
        "twin_incumbent_orders_per_hour": theirs,
        "twin_error": theirs / observed - 1,
        "twin_fits": abs(theirs / observed - 1) <= _TOLERATED_ERROR,
        "estimated_orders_per_hour": theirs * (1 + gain),
        "estimated_gain": gain,
        "gain_low": max(gain - half, -1.0),
        "gain_high": gain + half,
        "orders": len(ended),
        "pairs": len(gains),
        "arrivals": "made up, as the plant file says" if made_up else arrivals,
    }


def in_words(estimate: dict[str, Any] | None) -> list[str]:
    """The verdict, and then what it rests on. A twin that does not fit comes before both."""
    if estimate is None or estimate["verdict"] == TOO_LITTLE:
        count = 0 if estimate is None else estimate["orders"]
        seen = f"the line completed {counted(count, 'order')}" if count else "no rate of orders was seen"
        return [f"Estimate: {TOO_LITTLE}. {seen.capitalize()}, and it takes at least {LEAST_ORDERS} orders."]
    span = "{estimated_gain:+.1%} orders an hour (95% interval: {gain_low:+.1%} to {gain_high:+.1%})"
    if not estimate["pairs"]:
        first = f"Estimate: {NO_GAIN}. Our settings are the incumbent's; try a change with --set."
    elif estimate["verdict"] == GAIN:
        first = f"Estimate: a gain of {span}."
    else:
        first = f"Estimate: {NO_GAIN}{', but a loss' * (estimate['gain_high'] < 0)}. The twin gives {span}."
    check = (
        "The line did {observed_orders_per_hour:,.1f} orders an hour, counting those that ended where the "
        "plant file sends them. For the incumbent the twin gives "
        "{twin_incumbent_orders_per_hour:,.1f}, an error of {twin_error:+.1%}, "
        "with {orders:,} orders {arrivals}."
    )
    misfit = (
        "The twin does not fit this line, so do not rely on the estimate. "
        "Correct the plant file's lengths, speeds and times first."
    )
    return [misfit] * (not estimate["twin_fits"]) + [each.format(**estimate) for each in (first, check)]


class _Twin:
    def __init__(self, run: Run, observed_per_hour: float, made_up: bool) -> None:
        self._run, self._per_hour, self._made_up = run, observed_per_hour, made_up
        (name, config), *others = run.plant.cells.items()
        self._shadowing = Shadowing(config) if others else run.plant.kind(name).shadowing(config)

    def replayed(self, plant: Plant, orders: Sequence[Order]) -> float:
        """On other seeds than the line's own, which would flatter an emulated one."""
        arrivals = self._copies(_with_gaps(orders))
        return fmean(self._played(plant, arrivals, self._run.seed + 1 + check) for check in range(_CHECKS))

    def paired(self, incumbent: Plant, orders: Sequence[Order], pair: int) -> tuple[float, float]:
        seed = self._run.seed + 1 + _CHECKS + pair
        count = max(len(orders), min(_RUN_ORDERS, round(self._per_hour * _RUN_SECONDS / 3600)))
        arrivals = self._copies(list(islice(_resampled(_with_gaps(orders), Random(seed)), count)))
        return self._played(incumbent, arrivals, seed), self._played(self._run.plant, arrivals, seed)

    def _copies(self, arrivals: Sequence[tuple[float, Order]]) -> list[Order]:
        copies, now = [], 0.0
        for number, (gap, order) in enumerate(arrivals):
            now += gap
            due = None if order.due is None else order.due - order.released + now
            copies.append(replace(self._shadowing.again(order, number), released=now, due=due))
        return copies

    def _played(self, plant: Plant, orders: Sequence[Order], seed: int) -> float:
        seconds = 3600 * len(orders) / self._per_hour
        if self._made_up:
            run = replace(
                self._run, plant=plant, seed=seed, orders=None, duration_seconds=seconds, endless=True
            )
        else:
            file = OrderFile(tuple(orders), len(orders), 0, ())
            run = replace(self._run, plant=plant, seed=seed, orders=file, duration_seconds=4 * seconds + 3600)
        simulation, times = Simulation(run), list[float]()
        simulation.controller.order_listeners.append(
            lambda event: times.append(event.time) if event.status == "completed" and event.time else None
        )
        simulation.complete()
        # A line that has locked up must not be rated by its good first hour.
        return _rate(times, None if simulation.controller.finished else simulation.controller.now)


def _latest(ended: Sequence[Ended]) -> list[Ended]:
    """As many as can be played in a few seconds each."""
    kept, lines = list[Ended](), 0
    for each in sorted(ended, key=lambda each: -each.ended_at):
        too_many = lines > _LINES_KEPT or (kept and kept[0].ended_at - each.ended_at > _SECONDS_KEPT)
        if too_many and len(kept) >= LEAST_ORDERS:
            break
        kept.append(each)
        lines += len(each.order.lines)
    return kept[::-1]


def _rate(times: Sequence[float], until: float | None = None) -> float:
    """From the first completion on, so that filling an empty line does not count."""
    return per_hour(len(times) - 1, (until or max(times)) - min(times)) if len(times) > 1 else 0.0


def _with_gaps(orders: Sequence[Order]) -> list[tuple[float, Order]]:
    return [
        (0.0, orders[0]),
        *((later.released - order.released, later) for order, later in pairwise(orders)),
    ]


def _resampled(arrivals: Sequence[tuple[float, Order]], random: Random) -> Iterator[tuple[float, Order]]:
    """Blocks keep together what came together, such as a wave or a rush."""
    size = max(1, round(len(arrivals) ** (1 / 3)))
    starts = [random.randrange(len(arrivals)) for _ in range(math.ceil(len(arrivals) / size))]
    while True:
        yield from chain.from_iterable(
            (arrivals[(start + step) % len(arrivals)] for step in range(size)) for start in starts
        )
        random.shuffle(starts)
