"""Made-up orders: the paper's demand of the cell where they enter, varied, and fitted to their route.

A journal holds only how many were made, and recovery makes them up again. So neither the papers' demand nor
the varied one may ever change; another would need a new name in the journal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from random import Random

from twin.cells.limits import Limits
from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.core.tags import fit
from twin.runtime.plant.run import Run

_QUANTITIES = (1, 1, 1, 1, 1, 2, 2, 3, 5)
_CATALOGUE = 500


@dataclass(frozen=True, slots=True)
class Route:
    """The limits of a cell, and of all that its orders may pass afterwards."""

    cells: dict[str, Limits]

    @classmethod
    def starting_at(cls, run: Run, head: str) -> "Route":
        names = [head]
        for name in names:
            names += [f.target for f in run.plant.flows if f.source == name and f.target not in names]
        return cls({name: run.plant.kind(name).limits(run.setups[name]) for name in names})

    @property
    def lines(self) -> float:
        return min(min(each.lines, each.pieces) for each in self.cells.values())

    @property
    def pieces(self) -> float:
        return min(each.pieces for each in self.cells.values())

    def common_skus(self) -> list[str] | None:
        """None if every cell takes any SKU. Raises InputError if no SKU gets through."""
        stocks = {name: each.skus() for name, each in self.cells.items() if each.skus is not None}
        if not stocks:
            return None
        first, *others = stocks.values()
        if common := sorted(set(first).intersection(*others)):
            return common
        cause = (
            f"no SKU is in stock in {'each of ' * bool(others)}{' and '.join(stocks)}, so every order would "
            "be held; give them stock tables with SKUs in common, or stock them from a file with --orders"
        )
        raise InputError(cause, place=f"cells.{next(iter(self.cells))}")


def check_demand(run: Run) -> None:
    """Raises InputError if the cells on a route have no SKU in common."""
    for source in {flow.source for flow in run.plant.flows} if run.orders is None else ():
        route = Route.starting_at(run, source)
        if sum(each.skus is not None for each in route.cells.values()) > 1:
            route.common_skus()


def made_up(run: Run, head: str) -> Iterator[Sequence[Order]]:
    batches = run.plant.kind(head).demand(run.setups[head], run.endless)
    if not run.varied:
        return batches
    tailor = Tailor(Route.starting_at(run, head), run.setups[head].random("variety"), run.endless)
    return ([tailor.fitted(order) for order in batch] for batch in batches)


class Tailor:
    """Gives orders real SKUs and quantities. Only if ``bold`` may that change the cells' figures."""

    def __init__(self, route: Route, random: Random, bold: bool) -> None:
        head, *later = route.cells.values()
        self._random, self._lines, self._pieces = random, route.lines, route.pieces
        self._floors = [each.floor for each in later if each.floor is not None]
        self._skus = route.common_skus() if any(each.skus for each in later) else None
        self._stocked = set(self._skus or ())
        self._addressers = [each.addressed for each in later if each.addressed is not None]
        self._addresses = count(random.randrange(1, 10**5) * 10**7)  # far from any other cell's
        self._renames = not head.names_skus
        self._varies = bold or not any(each.paced_by_pieces for each in route.cells.values())

    def fitted(self, order: Order) -> Order:
        lines = order.lines[: int(min(self._lines, len(order.lines)))]
        if self._skus or self._floors:
            lines = tuple(map(self._in_stock, lines))
        draw, room, fitted = self._random.random, self._pieces - len(lines), []
        varies = self._varies and all(line.quantity == 1 for line in lines)
        for line in lines:
            quantity = line.quantity
            if varies:
                quantity = _QUANTITIES[int(draw() * len(_QUANTITIES))]
            if quantity > 1:
                quantity = int(min(quantity, room + 1))
                room -= quantity - 1
            if self._renames and not self._skus:
                line = _catalogued(int(draw() * _CATALOGUE), quantity)
            elif quantity != line.quantity:
                line = replace(line, quantity=quantity)
            for addressed in self._addressers:
                line = addressed(line, next(self._addresses))
            fitted.append(line)
        return replace(order, lines=tuple(fitted))

    def _in_stock(self, line: Line) -> Line:
        if self._skus and fit(line.sku) not in self._stocked:
            return replace(line, sku=self._random.choice(self._skus), aisle=None, position=None)
        if any((line.aisle or 0) > aisles or (line.position or 0) > last for aisles, last in self._floors):
            return replace(line, aisle=None, position=None)
        return line


@lru_cache(maxsize=_CATALOGUE * len(_QUANTITIES))
def _catalogued(number: int, quantity: int) -> Line:
    return Line(f"SKU-{number + 1:04}", quantity)
