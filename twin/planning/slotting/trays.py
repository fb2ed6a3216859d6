"""Which SKUs share a tray."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from twin.core.orders import Order

# Two SKUs that met in only one order most likely met by chance.
_LEAST_SHARED_ORDERS = 2


class TrayType(NamedTuple):
    """A tray divided into ``bins``, one for each SKU, and ``height`` slots tall."""

    bins: int
    height: int = 1


@dataclass(frozen=True, slots=True)
class Item:
    """A SKU, how often it is picked, its class, and the type of tray that its size calls for."""

    sku: str
    picks: float
    abc: str
    tray_type: TrayType


@dataclass(frozen=True)
class Load:
    """The items of one tray."""

    items: tuple[Item, ...]

    @cached_property
    def picks(self) -> float:
        return sum(item.picks for item in self.items)

    @cached_property
    def abc(self) -> str:
        return min(item.abc for item in self.items)

    @property
    def height(self) -> int:
        return self.items[0].tray_type.height


def fill_in_order(items: Iterable[Item]) -> list[Load]:
    """Fills one tray after another within each class and tray type.

    Given the busiest items first, this is the paper's item-to-bin allocation.
    """
    groups: dict[tuple[str, TrayType], list[Item]] = defaultdict(list)
    for item in items:
        groups[item.abc, item.tray_type].append(item)
    return [
        Load(tuple(group[first : first + tray_type.bins]))
        for (_, tray_type), group in groups.items()
        for first in range(0, len(group), tray_type.bins)
    ]


def fill_by_cooccurrence(items: Sequence[Item], history: Iterable[Order]) -> list[Load]:
    """Puts SKUs that are ordered together on one tray.

    Each bin goes to the SKU that would have saved most tray visits: the one found in most of the orders
    that already call for this tray. If no SKU stands out, it goes to the busiest that is left.
    """
    baskets = [dict.fromkeys(line.sku for line in order.lines) for order in history]
    baskets_of: dict[str, list[int]] = defaultdict(list)
    for number, basket in enumerate(baskets):
        for sku in basket:
            baskets_of[sku].append(number)

    def fill(left: dict[str, Item], bins: int) -> Load:
        chosen: list[Item] = []
        visited: set[int] = set()
        saved: Counter[str] = Counter()
        while left and len(chosen) < bins:
            partners = [
                sku for sku, visits in saved.items() if visits >= _LEAST_SHARED_ORDERS and sku in left
            ]
            sku = max(partners, key=lambda sku: (saved[sku], left[sku].picks), default=next(iter(left)))
            chosen.append(left.pop(sku))
            for number in baskets_of[sku]:
                if number not in visited:
                    visited.add(number)
                    saved.update(baskets[number].keys())
        return Load(tuple(chosen))

    groups: dict[TrayType, dict[str, Item]] = defaultdict(dict)
    for item in sorted(items, key=lambda item: -item.picks):
        groups[item.tray_type][item.sku] = item
    loads = []
    for tray_type, left in groups.items():
        while left:
            loads.append(fill(left, tray_type.bins))
    return loads
