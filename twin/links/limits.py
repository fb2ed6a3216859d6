"""What a site's fields can hold, asked before an order is begun and after a command was refused."""

from collections.abc import Iterator
from typing import Any

from twin.core.orders import Order
from twin.core.signals import Layout
from twin.core.tags import Block, TagType, fit
from twin.links.addresses import AddressMap
from twin.links.values import Conversion


class Limits:
    """One cell's. It asks the conversions each time, since a connection may teach them more."""

    def __init__(self, addresses: AddressMap[Any, Any], layout: Layout) -> None:
        self._addresses, self._layout = addresses, layout
        plain = next((cell for cell in addresses.plain if cell.layout is layout), None)
        self._slots = [each.slots[0] for each in (layout if plain is None else plain).commands]
        self._label_bytes = layout.signals.label_bytes

    def objection(self, order: Order) -> str:
        """Why the site could not be told of this order; empty if it can."""
        for slot in self._slots:
            for conversion in self._addresses.conversions(slot):
                if conversion.length is not None or conversion.kind not in (None, conversion.tag.type.value):
                    try:
                        for value in self._values_of(order, conversion):
                            conversion.write(value)
                    except ValueError as error:
                        return f"it does not fit {conversion.tag.family}: {error}"
        return ""

    def shortened(self, slot: Block, fields: tuple[Any, ...]) -> tuple[Any, ...]:
        """A command's fields, with each text cut to its room and ended with a digest of the whole."""
        rooms = (conversion.length for conversion in self._addresses.conversions(slot))
        return tuple(
            fit(value, room) if room and isinstance(value, str) else value
            for value, room in zip(fields, rooms, strict=False)
        )

    def _values_of(self, order: Order, conversion: Conversion) -> Iterator[Any]:
        tag = conversion.tag
        field = tag.name.rpartition(".")[2]
        if field == "quantity":
            yield from (line.quantity for line in order.lines)
        elif tag.type is not TagType.TEXT:
            return
        elif field == "order" or tag.meaning.startswith("The order's"):
            yield fit(order.id, self._label_bytes)
        elif field == "sku":
            yield from (fit(line.sku) for line in order.lines)
        elif field in ("barcode", "label"):
            yield from (fit(line.barcode) for line in order.lines if line.barcode)
