"""ABC classes, and how much of the rack each one gets. Classes rank by name: A1, A2, A3, B, C."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import accumulate

from twin.core.orders import Order
from twin.planning.slotting.rack import Rack, Slot

# The paper leaves three slots spare in a dedicated zone, which lets its last tall trays find a pair.
_SPARE_WHEN_DEDICATED = 3


def count_picks(orders: Iterable[Order]) -> Counter[str]:
    """How many lines name each SKU."""
    return Counter(line.sku for order in orders for line in order.lines)


def abc_classes(picks: Mapping[str, float], shares: Mapping[str, float]) -> dict[str, str]:
    """Each SKU's class, busiest SKU first. A class takes SKUs until it has its share of all picks."""
    names = sorted(shares)
    scale = sum(picks.values()) / sum(shares.values())
    limits = list(accumulate(shares[name] * scale for name in names))
    classes, before, rank = {}, 0.0, 0
    for sku in sorted(picks, key=lambda sku: -picks[sku]):
        while rank < len(names) - 1 and before >= limits[rank]:
            rank += 1
        classes[sku] = names[rank]
        before += picks[sku]
    return classes


def zone_sizes(
    needed: Mapping[str, int], slots: int, *, dedicated: bool = False, compact: bool = False
) -> dict[str, int]:
    """Slots for each class: what it needs, and a share of the free slots in proportion.

    A ``dedicated`` top class, whose trays keep their slots, needs next to none. With ``compact`` zones
    the free slots go to the last class, so that the crane never passes them on its way to a busier one.
    """
    names = sorted(needed)
    sizes = {name: needed[name] for name in names}
    free = slots - sum(sizes.values())
    if free < 0:
        raise ValueError(f"{slots - free} slots are needed and there are {slots}")
    # In a nearly empty rack, sharing out every free slot would push the busy classes far down the aisle.
    free = min(free, sum(sizes.values()))
    if compact:
        names = names[-1:]
    elif dedicated and len(names) > 1:
        spare = min(free, _SPARE_WHEN_DEDICATED)
        sizes[names.pop(0)] += spare
        free -= spare
    # Rounding the running total keeps the sum exact.
    total, given = sum(needed[name] for name in names), 0
    for name, so_far in zip(names, accumulate(needed[name] for name in names), strict=True):
        extra = round(free * so_far / total) - given
        sizes[name] += extra
        given += extra
    return sizes


def zones(rack: Rack, sizes: Mapping[str, int]) -> dict[str, tuple[Slot, ...]]:
    """The slots of each class: the top class gets the nearest."""
    ends = accumulate(sizes.values())
    return {name: rack.slots[end - size : end] for (name, size), end in zip(sizes.items(), ends, strict=True)}
