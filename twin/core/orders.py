"""Orders, as every cell receives them."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Line:
    """One SKU of an order. ``aisle`` and ``position`` count from 1; ``barcode`` is its tote's label.

    ``attributes`` are further facts, such as the carrier, as pairs of name and text. ``number`` is its
    place in the whole order, from 1; it is 0 unless the order may have been split.
    """

    sku: str
    quantity: int = 1
    aisle: int | None = None
    position: int | None = None
    barcode: str | None = None
    attributes: tuple[tuple[str, str], ...] = ()
    number: int = field(default=0, compare=False)


@dataclass(frozen=True, slots=True)
class Order:
    """Times are plant seconds from the start of the run. A higher ``priority`` is more urgent."""

    id: str
    lines: tuple[Line, ...]
    released: float = 0.0
    due: float | None = None
    priority: int = 0
    attempt: int = 1  # more if it was held, and has been opened again for what it lacks
