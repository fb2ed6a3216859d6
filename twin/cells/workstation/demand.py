"""The paper's orders: all of one length, with one item from each pallet."""

from collections.abc import Iterator
from itertools import count, islice
from math import inf

from twin.cells.limits import Limits
from twin.cells.setup import Setup
from twin.cells.workstation.config import WorkstationConfig
from twin.core.orders import Line, Order

_BATCH_LINES = 50


def orders(setup: Setup[WorkstationConfig], endless: bool) -> Iterator[list[Order]]:
    demand = setup.config.demand
    lines = tuple(Line(f"P{number}") for number in range(1, demand.lines_per_order + 1))
    numbers = islice(count(1), None if endless else demand.orders)
    at_once = max(1, _BATCH_LINES // len(lines))
    while batch := [Order(f"R{n}", lines) for n in islice(numbers, at_once)]:
        yield batch


def limits(setup: Setup[WorkstationConfig]) -> Limits:
    return Limits(lines=setup.config.max_order_lines or inf, names_skus=False)
