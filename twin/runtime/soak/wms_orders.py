"""The orders that the soak's WMS sends."""

import re
from dataclasses import replace
from itertools import chain, count, islice
from random import Random

from twin.core.orders import Line, Order
from twin.runtime.plant import Run
from twin.runtime.plant.demand import Route, made_up
from twin.runtime.simulation.routes import Map

_LINES_TO_DRAW_FROM = 60
_PRIORITIES = (0, 0, 1, 5)
_LONGEST_ORDER = 200
_LONG_ID = "-with-an-id-longer-than-any-tag"


class Catalogue:
    """For each cell where orders enter: the limits of its route, and lines to make orders of."""

    def __init__(self, run: Run, routes: Map) -> None:
        self.routes = {head: Route.starting_at(run, head) for head in routes.heads}
        pools = {head: _lines_of(run, routes, head, route) for head, route in self.routes.items()}
        self.pools = {head: pool for head, pool in pools.items() if pool}


class OrderMaker:
    """``odd`` holds the ids of the orders that some cell may be unable to do."""

    def __init__(self, catalogue: Catalogue, random: Random, session: int) -> None:
        self.odd: set[str] = set()
        self._random, self._numbers, self._session = random, count(1), session
        self._routes, self._pools = catalogue.routes, catalogue.pools

    def orders(self, how_many: int) -> list[Order]:
        """Each can be done."""
        return [self._order() for _ in range(how_many if self._pools else 0)]

    def odd_orders(self) -> list[Order]:
        """For each cell where orders enter, one that is wrong in each way."""
        odd = []
        for head, pool in self._pools.items():
            good, other = self._random.choices(pool, k=2)
            shapes: list[tuple[Line, ...]] = [
                (good, Line(f"unheard-of-{self._random.randrange(1000)}")),
                (good, replace(other, aisle=60_000, position=1)),
                (good, replace(other, barcode=f"ODD{self._session}-{head}"[:32])),
            ]
            if (most := self._routes[head].lines) < _LONGEST_ORDER:
                shapes.append((good,) * (int(most) + 1))
            odd += [
                Order(self._new_id(), tuple(replace(ln, attributes=good.attributes) for ln in lines))
                for lines in shapes
            ]
        self.odd.update(order.id for order in odd)
        return odd

    def _order(self) -> Order:
        random, name = self._random, self._new_id()
        heads = random.sample(list(self._pools), random.randint(1, len(self._pools)))
        drawn = [line for head in heads for line in random.choices(self._pools[head], k=random.randint(1, 3))]
        random.shuffle(drawn)
        most_lines = min(self._routes[head].lines for head in heads)
        most_pieces = min(self._routes[head].pieces for head in heads)
        lines = drawn[: int(min(most_lines, len(drawn)))]
        if sum(line.quantity for line in lines) > most_pieces:
            lines = [replace(line, quantity=1) for line in lines]
        lines = [replace(line, attributes=lines[0].attributes) for line in lines]  # they are the order's
        if random.random() < 0.25:
            lines = [replace(line, barcode=f"T{name}-{number}") for number, line in enumerate(lines)]
        name += _LONG_ID * (random.random() < 0.2)
        return Order(name, tuple(lines), priority=random.choice(_PRIORITIES))

    def _new_id(self) -> str:
        return f"WMS{self._session}-{next(self._numbers)}"


def _lines_of(run: Run, routes: Map, head: str, route: Route) -> list[Line]:
    """Lines that the plant file sends to this cell, and that its whole route can take."""
    orders = islice(chain.from_iterable(made_up(run, head)), _LINES_TO_DRAW_FROM)
    lines = [replace(line, barcode=None) for order in orders for line in order.lines[:_LINES_TO_DRAW_FROM]]
    if all(limits.skus is None for limits in route.cells.values()):
        lines += [Line(re.sub(r"[*?]", str(n), each), n) for each in routes.patterns[head] for n in (1, 2)]
    return [line for line in lines if routes.home_of(line.sku) == head and _is_sendable(line.sku)]


def _is_sendable(sku: str) -> bool:
    return sku == sku.strip() and sku.isprintable()
