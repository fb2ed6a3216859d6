"""Judges what physically happens at the sorter, from the labels on the totes alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from twin.cells.checking import ConveyorChecks
from twin.cells.machine import Violate


@dataclass(slots=True, eq=False)
class Consignment:
    """The totes that were picked for one order."""

    label: str
    size: int
    lane: int = 0
    sorted: set[str] = field(default_factory=set)
    closed: bool = False
    sold_out: str = ""  # the barcode of a tote that cannot be picked

    @property
    def open(self) -> bool:
        return not self.closed and len(self.sorted) < self.size


class SorterChecks(ConveyorChecks):
    def __init__(self, violate: Violate) -> None:
        super().__init__(violate, "totes")
        self._filling: dict[int, Consignment] = {}

    def entered_lane(self, lane: int, barcode: str, order: Consignment | None) -> None:
        self.removed()
        if order is None:
            self._violate("wrong-lane", f"tote {barcode} belongs to no order, and entered lane {lane}")
            return
        if order.closed:
            return  # it was already on its way, and the packer clears it with the rest
        if barcode in order.sorted:
            self._violate("done-twice", f"a second tote {barcode} entered lane {lane}")
            return
        if order.lane not in (0, lane):
            self._violate("wrong-lane", f"tote {barcode} entered lane {lane}; its order is in {order.lane}")
        other = self._filling.get(lane)
        if other is not None and other is not order and other.open:
            self._violate(
                "one-order-per-lane",
                f"tote {barcode} entered lane {lane}, which has {len(other.sorted)} of the "
                f"{other.size} totes of order {other.label}",
            )
        order.lane, self._filling[lane] = order.lane or lane, order
        order.sorted.add(barcode)

    def picked_again(self, order: Consignment) -> None:
        self._violate("done-twice", f"order {order.label} was picked twice")

    def drained(self, orders: Mapping[str, Consignment]) -> None:
        for order in orders.values():
            if order.open:
                detail = f"order {order.label} has {len(order.sorted)} of {order.size} totes in its lane"
                self._violate("incomplete-order", detail)
