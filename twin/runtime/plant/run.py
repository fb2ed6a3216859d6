"""One run: a plant, a seed, its orders and how long it lasts."""

import hashlib
import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from twin.cells.setup import Setup
from twin.core.orders import Order
from twin.runtime.plant.routing import Routes
from twin.runtime.plant.tables import Plant

if TYPE_CHECKING:
    from twin.files.orders import OrderFile


@dataclass(frozen=True)
class Run:
    """Without ``orders`` each cell makes up its own; if ``endless``, it never stops doing so."""

    plant: Plant
    seed: int = 0
    orders: "OrderFile | None" = None
    duration_seconds: float = math.inf
    endless: bool = False
    varied: bool = True
    """False keeps made-up orders exactly as the papers have them."""

    @cached_property
    def orders_digest(self) -> str | None:
        if self.orders is None:
            return None
        digest = hashlib.sha256()
        for order in self.orders.orders:
            digest.update(repr((order.id, [(line.sku, line.quantity) for line in order.lines])).encode())
        return digest.hexdigest()

    @cached_property
    def setups(self) -> dict[str, Setup[Any]]:
        """Each cell is stocked for the parts of the order file that will pass through it."""
        if self.orders is None:
            fed, cells = {flow.target for flow in self.plant.flows}, self.plant.cells.items()
            return {name: Setup(name, config, self.seed, fed=name in fed) for name, config in cells}
        routes = Routes(self.plant)
        passing: dict[str, list[Order]] = {name: [] for name in self.plant.cells}
        for order in self.orders.orders:
            with suppress(LookupError):  # the desk holds such an order, and says why
                for head, part in routes.split(order).items():
                    for cell in routes.chain(head):
                        passing[cell].append(part)
        return {
            name: Setup(name, config, self.seed, tuple(passing[name]))
            for name, config in self.plant.cells.items()
        }
