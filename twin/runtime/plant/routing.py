"""Which cells an order goes through."""

import zlib
from dataclasses import replace
from fnmatch import fnmatchcase

from twin.core.orders import Line, Order
from twin.runtime.plant.flows import Flow, downstream
from twin.runtime.plant.tables import Plant


class Routes:
    """Orders enter at the heads: the cells to which no flow leads, and through which none goes."""

    def __init__(self, plant: Plant) -> None:
        self.onward: dict[str, list[Flow]] = {}
        """An order takes one of the flows out of each cell."""
        for flow in plant.flows:
            self.onward.setdefault(flow.source, []).append(flow)
        self.carriers = {flow.via for flow in plant.flows if flow.via is not None}
        self._chains = {name: downstream(name, self.onward) for name in plant.cells}
        fed = self.carriers | {flow.target for flow in plant.flows}
        self.heads = [name for name in plant.cells if name not in fed]
        self._patterns = [(pattern, name) for name in self.heads for pattern in plant.cells[name].holds]
        self._general = [name for name in self.heads if not plant.cells[name].holds]

    def chain(self, cell: str) -> list[str]:
        """The cell and all that lie downstream of it."""
        return self._chains.get(cell) or [cell]

    def with_carriers(self, cell: str) -> list[str]:
        """Its chain, and the conveyors that carry the flows between those cells."""
        carriers = (flow.via for each in self.chain(cell) for flow in self.onward.get(each, ()))
        return [*self.chain(cell), *dict.fromkeys(filter(None, carriers))]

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
