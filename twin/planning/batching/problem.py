"""What a batching method is given, what it gives back, and the check that every plan passes."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

from twin.core.errors import InputError, TwinError
from twin.core.orders import Order
from twin.planning.batching.layout import Layout, mask_of

Sorting = Literal["sort-while-pick", "pick-then-sort"]

Trips = list[list[int]]
"""Batches in release order, each as indices into ``Problem.orders``."""


@dataclass(frozen=True, slots=True)
class Cart:
    """Holds ``capacity`` orders when sorting while picking, and otherwise that many pieces."""

    capacity: int = 10
    sorting: Sorting = "sort-while-pick"

    def load(self, order: Order) -> int:
        return 1 if self.sorting == "sort-while-pick" else sum(line.quantity for line in order.lines)


@dataclass(frozen=True, slots=True)
class Crew:
    """``pick_seconds`` is for one order line and ``walk_seconds`` for one position."""

    pickers: int = 16
    pick_seconds: float = 5.0
    walk_seconds: float = 1.0
    load_seconds: float = 60.0
    unload_seconds: float = 60.0
    stagger_seconds: float = 1.0


@dataclass(frozen=True, slots=True)
class Underway:
    """The rest of a trip that has begun.

    The picker is at the mouth of ``route[0]`` at ``seconds``, which may be in the past, and still has to
    make ``picks``, each an (aisle, position). ``seen`` is a position in that first aisle, and a time at
    which the picker is known to have still been there.
    """

    seconds: float
    route: tuple[int, ...]
    picks: tuple[tuple[int, int], ...]
    seen: tuple[int, float] = (0, 0.0)


@dataclass(frozen=True, slots=True)
class Floor:
    """The pickers when a plan begins: those on a trip, and when each of the others is free to load."""

    free_seconds: tuple[float, ...]
    underway: tuple[Underway, ...] = ()


@dataclass(frozen=True)
class Problem:
    """Orders to batch. Without a ``floor``, the whole crew starts from the station, one after another."""

    orders: Sequence[Order]
    layout: Layout
    cart: Cart
    crew: Crew
    floor: Floor | None = None

    def __post_init__(self) -> None:
        refuse_unfit(self.orders, self.layout, self.cart)

    @cached_property
    def masks(self) -> list[int]:
        return [mask_of(line.aisle or 0 for line in order.lines) for order in self.orders]

    @cached_property
    def loads(self) -> list[int]:
        return [self.cart.load(order) for order in self.orders]

    def mask(self, trip: Iterable[int]) -> int:
        union = 0
        for order in trip:
            union |= self.masks[order]
        return union

    def distance(self, trips: Trips) -> int:
        return sum(self.layout.length(self.mask(trip)) for trip in trips)


@dataclass(frozen=True, slots=True)
class Batch:
    """One cart's orders, by id, and the aisles that it walks."""

    orders: tuple[str, ...]
    route: tuple[int, ...]


class Budget:
    """How hard a method may search.

    ``effort`` scales its counts of nodes and evaluations, so that one seed gives one plan on any machine.
    ``seconds`` cuts the search short by the clock as well, counted from now, and gives up that promise.
    ``progress`` hears the name of the current stage and the share of it that is done.
    """

    def __init__(
        self,
        effort: float = 1.0,
        seed: int = 0,
        seconds: float | None = None,
        progress: Callable[[str, float], None] = lambda stage, done: None,
    ) -> None:
        self.effort, self.seed, self.progress = effort, seed % 2**31, progress
        self._deadline = None if seconds is None else time.monotonic() + seconds

    def count(self, usual: float) -> int:
        return max(1, round(usual * self.effort))

    def seconds_left(self) -> float:
        return float("inf") if self._deadline is None else max(0.0, self._deadline - time.monotonic())


def objection(order: Order, layout: Layout, cart: Cart) -> str | None:
    """Why this order cannot be picked here, if it cannot."""
    if not order.lines:
        return "it has no lines"
    for line in order.lines:
        if line.aisle is None or line.position is None:
            return f"SKU {line.sku} has no aisle and position"
        if not 1 <= line.aisle <= layout.aisles:
            return f"SKU {line.sku} is in aisle {line.aisle}, but the aisles are 1 to {layout.aisles}"
        if not 1 <= line.position <= layout.positions:
            where = f"SKU {line.sku} is at position {line.position}"
            return f"{where}, but the positions are 1 to {layout.positions}"
    if (load := cart.load(order)) > cart.capacity:
        return f"its {load} pieces do not fit a cart with a capacity of {cart.capacity}"
    return None


def refuse_unfit(orders: Iterable[Order], layout: Layout, cart: Cart, file: object = "") -> None:
    """Raises an error that names the orders that cannot be picked."""
    unfit = [(order.id, why) for order in orders if (why := objection(order, layout, cart))]
    if not unfit:
        return
    (first, cause), others = unfit[0], [name for name, _ in unfit[1:]]
    if others:
        names = ", ".join(others[:10]) + (", ..." if len(others) > 10 else "")
        cause += f"; {len(others)} more cannot be picked either: {names}"
    raise InputError(cause, file, f"order {first}")


class IllegalPlanError(TwinError):
    """A batching method returned a plan that cannot be carried out."""


def check_plan(problem: Problem, batches: Sequence[Batch]) -> None:
    """Each order once, capacity held, and every route walkable and covering its picks."""
    orders = {order.id: order for order in problem.orders}
    planned = Counter(name for batch in batches for name in batch.orders)
    for name in (*orders, *planned):
        if name not in orders:
            raise IllegalPlanError(f"order {name} is in the plan but was not asked for")
        if planned[name] != 1:
            raise IllegalPlanError(f"order {name} is in the plan {planned[name]} times")
    for number, batch in enumerate(batches, 1):
        if flaw := _flaw(problem, [orders[name] for name in batch.orders], batch.route):
            raise IllegalPlanError(f"batch {number} {flaw}")


def _flaw(problem: Problem, orders: Sequence[Order], route: Sequence[int]) -> str | None:
    layout, cart = problem.layout, problem.cart
    if not orders:
        return "is empty"
    if (load := sum(map(cart.load, orders))) > cart.capacity:
        return f"has a load of {load}, over the capacity of {cart.capacity}"
    if missed := {line.aisle or 0 for order in orders for line in order.lines} - set(route):
        return f"has a pick in aisle {min(missed)}, which is not on its route"
    if not all(1 <= aisle <= layout.aisles for aisle in route):
        return "leaves the layout"
    if len(route) % 2:
        return "ends at the back cross aisle"
    if layout.routing == "one-way" and any((b - a) % 2 == 0 for a, b in pairwise((0, *route))):
        return "walks an aisle against its direction"
    return None
