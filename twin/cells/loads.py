"""How a load that travels between two cells is handed to the conveyor that carries it."""

from twin.core.orders import Line, Order
from twin.core.tags import fit

ENTERS, LEAVES = "@enters", "@leaves"
"""The attributes that name its source and its exit."""

_ORDER_BYTES = 20  # leaves room in a label for the numbers of the flow and the line


def load_mark(order: str) -> str:
    """What the labels of all an order's loads begin with."""
    return fit(order, _ORDER_BYTES)


def mark_on(label: str) -> str:
    return label.rpartition("#")[0]


def load_label(order: str, flow: int, line: int, repeat: int = 1) -> str:
    """``0042#2.3`` is line 3 of order 0042 on the plant's second flow. A whole part has no line."""
    return f"{load_mark(order)}#{flow}" + f".{line}" * bool(line) + f"-{repeat}" * (repeat > 1)


def load_order(label: str, enters: str, leaves: str, priority: int) -> Order:
    """An order of one tote, whose id is that tote's label."""
    line = Line("load", barcode=label, attributes=((ENTERS, enters), (LEAVES, leaves)))
    return Order(label, (line,), priority=priority)
