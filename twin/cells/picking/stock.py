"""Where each SKU is kept."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from twin.cells.locations import location_of
from twin.core.orders import Order
from twin.core.tags import fit

Location = tuple[int, int]
"""A zone and a position in it, both from 1."""


@dataclass(slots=True)
class Stock:
    """``locations`` is keyed by the SKU as it fits a tag. A ``listed`` stock holds nothing else."""

    zones: int
    positions: int
    locations: dict[str, Location]
    listed: bool = False

    def find(self, sku: str) -> Location | None:
        if (location := self.locations.get(sku)) is not None or self.listed:
            return location
        return location_of(sku, self.zones, self.positions)


def by_popularity(orders: Sequence[Order]) -> list[str]:
    """The SKUs of ``orders`` as they fit a tag, the most often picked first."""
    lines = Counter(line.sku for order in orders for line in order.lines)
    return [fit(sku) for sku, _ in lines.most_common()]
