"""Made-up orders, and a place for the lines that name none."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice
from math import inf

from twin.cells.aisles.config import AislesConfig
from twin.cells.limits import Limits
from twin.cells.locations import location_of
from twin.cells.setup import Setup
from twin.core.orders import Line, Order
from twin.planning.batching.layout import Layout
from twin.planning.batching.profile import random_order


def windows(setup: Setup[AislesConfig], endless: bool) -> Iterator[list[Order]]:
    config, random = setup.config, setup.random("demand")
    most_lines = config.capacity if config.sorting == "pick-then-sort" else 10
    for window in islice(count(1), None if endless else config.demand.windows):
        names = [f"W{window}-{number}" for number in range(1, config.demand.orders + 1)]
        if not names:
            return
        yield [random_order(name, config.layout, random, most_lines) for name in names]


def located(order: Order, layout: Layout) -> Order:
    """A line without a location gets one from its SKU alone, so that a SKU is always in the same place."""
    if all(line.aisle is not None and line.position is not None for line in order.lines):
        return order
    return replace(order, lines=tuple(_located(line, layout) for line in order.lines))


def _located(line: Line, layout: Layout) -> Line:
    aisle, position = location_of(line.sku, layout.aisles, layout.positions)
    return replace(
        line,
        aisle=aisle if line.aisle is None else line.aisle,
        position=position if line.position is None else line.position,
    )


def limits(setup: Setup[AislesConfig]) -> Limits:
    config = setup.config
    by_pieces = config.sorting == "pick-then-sort"
    pieces = config.capacity if by_pieces else inf
    return Limits(pieces=pieces, floor=(config.aisles, config.positions), paced_by_pieces=by_pieces)
