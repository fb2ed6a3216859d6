"""Which cells an order goes through."""

import zlib
from dataclasses import replace
from fnmatch import fnmatchcase

from twin.core.orders import Line, Order
from twin.runtime.plant.tables import Plant


class Routes:
    """Orders enter at the heads: the cells to which no flow leads."""

    def __init__(self, plant: Plant) -> None:
        self.onward = {flow.source: flow for flow in plant.flows}
        fed = {flow.target for flow in plant.flows}
        self.heads = [name for name in plant.cells if name not in fed]
        self._patterns = [(pattern, name) for name in self.heads for pattern in plant.cells[name].holds]
        self._general = [name for name in self.heads if not plant.cells[name].holds]

    def chain(self, cell: str) -> list[str]:
        """The cell and all that lie downstream of it."""
        flow = self.onward.get(cell)
        return [cell, *self.chain(flow.target)] if flow else [cell]

    def split(self, order: Order) -> dict[str, Order]:
        """The part of the order for each head. Raises LookupError for a SKU that no cell holds."""
        if len(self.heads) == 1 and self._general:
            return {self.heads[0]: order}
        lines: dict[str, list[Line]] = {}
        for line in order.lines:
            lines.setdefault(self._home(line.sku), []).append(line)
        return {cell: replace(order, lines=tuple(part)) for cell, part in lines.items()}

    def _home(self, sku: str) -> str:
        for pattern, cell in self._patterns:
            if fnmatchcase(sku, pattern):
                return cell
        if not self._general:
            raise LookupError(f"no cell holds the SKU {sku!r}")
        return self._general[zlib.crc32(sku.encode()) % len(self._general)]
