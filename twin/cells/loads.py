"""How a load that travels between two cells is handed to the conveyor that carries it."""

from twin.core.orders import Line, Order
from twin.core.tags import fit

ENTERS, LEAVES = "@enters", "@leaves"
"""The attributes that name its source and its exit."""

_ORDER_BYTES = 20  # leaves room in a label for the load's number


def load_mark(order: str) -> str:
    """What the labels of all an order's loads begin with."""
    return fit(order, _ORDER_BYTES)


def mark_on(label: str) -> str:
    return label.rpartition("#")[0]


def load_order(order: str, number: int, enters: str, leaves: str, priority: int) -> Order:
    """An order of one tote, whose id is that tote's label."""
    label = f"{load_mark(order)}#{number}"
    line = Line("load", barcode=label, attributes=((ENTERS, enters), (LEAVES, leaves)))
    return Order(label, (line,), priority=priority)
