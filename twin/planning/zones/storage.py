"""FAL and AIS: how many facings each item gets, and on which kind of storage.

More facings mean fewer replenishments but a longer aisle, which costs floor space and is walked every cycle.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from twin.core.errors import InputError, suggest
from twin.files.items import Item

_DOUBLINGS = 30
_BISECTIONS = 10


@dataclass(frozen=True, slots=True)
class Storage:
    """A kind of storage. A bin is ``depth_m`` deep and ``height_m`` high, and ``layers`` of them are stacked.

    ``width_m`` fixes the width of a facing, as a pallet does; without it a facing is one unit wide.
    """

    name: str
    depth_m: float
    height_m: float
    layers: int
    grab_seconds: float
    replenishment_cost: float
    cost_per_m_per_day: float
    width_m: float | None = None
    available_m: float | None = None


@dataclass(frozen=True, slots=True)
class Placement:
    """Where one item is kept, the aisle that it takes up, and what it costs each day to keep it filled."""

    item: Item
    storage: Storage
    facings: int
    length_m: float
    replenishment_cost_per_day: float


def ideal_facings(
    units_per_day: float, units_per_facing: float, replenishment_cost: float, facing_cost_per_day: float
) -> float:
    """FAL: the facings (NOF) at which replenishing and aisle together cost least (equation 4.9)."""
    return math.sqrt(replenishment_cost * units_per_day / (units_per_facing * facing_cost_per_day))


def passing_cost_per_m(cycles_per_day: float, speed_m_per_s: float, cost_per_second: float) -> float:
    """What it costs each day to walk past one metre of aisle, out and back in every cycle (equation 4.4)."""
    return 2 * cycles_per_day / speed_m_per_s * cost_per_second


def place_items(
    items: Sequence[Item],
    units_per_day: Mapping[str, float],
    storages: Sequence[Storage],
    passing_cost_per_m: float,
    cost_per_second: float,
) -> list[Placement]:
    """AIS: each item's cheapest storage and facings, counting replenishment, space, walking and grabbing.

    Storage that is oversubscribed has the price of its metres raised until enough items shrink or move out.
    """
    choices = [_choices(item, storages) for item in items]
    price_per_m = {storage: passing_cost_per_m + storage.cost_per_m_per_day for storage in storages}

    def cheapest(item: Item, fits: Mapping[Storage, int]) -> Placement:
        units = units_per_day.get(item.sku, 0.0)
        return min(
            (_place(item, storage, held, units, price_per_m[storage]) for storage, held in fits.items()),
            key=lambda option: (
                option.replenishment_cost_per_day
                + option.length_m * price_per_m[option.storage]
                + units * option.storage.grab_seconds * cost_per_second
            ),
        )

    def oversubscribed() -> dict[Storage, float]:
        used_m = length_by_storage(list(map(cheapest, items, choices)))
        limited = (kind for kind in storages if kind.available_m is not None and kind.name in used_m)
        return {kind: used_m[kind.name] for kind in limited if used_m[kind.name] > (kind.available_m or 0)}

    too_cheap: dict[Storage, float] = {}
    for _ in range(_DOUBLINGS):
        if not (full := oversubscribed()):
            break
        for storage in full:
            too_cheap[storage] = price_per_m[storage]
            price_per_m[storage] *= 2
    for storage, needed_m in full.items():
        available = f"{storage.available_m:g} m is available"
        raise InputError(f"the items need {needed_m:.1f} m of {storage.name}, and {available}")
    for storage, low in too_cheap.items():  # come down again, so that the storage is not left half empty
        high = price_per_m[storage]
        for _ in range(_BISECTIONS):
            middle = price_per_m[storage] = (low + high) / 2
            low, high = (middle, high) if oversubscribed() else (low, middle)
        price_per_m[storage] = high
    return list(map(cheapest, items, choices))


def length_by_storage(placements: Sequence[Placement]) -> dict[str, float]:
    """Metres of aisle on each kind of storage; their sum is the total aisle length (equation 4.10)."""
    lengths: dict[str, float] = {}
    for placement in placements:
        lengths[placement.storage.name] = lengths.get(placement.storage.name, 0.0) + placement.length_m
    return lengths


def _choices(item: Item, storages: Sequence[Storage]) -> dict[Storage, int]:
    """The kinds of storage that may hold the item, each with the units that one facing takes (BC)."""
    allowed = [each for each in storages if (item.storage or each.name).casefold() == each.name.casefold()]
    if not allowed:
        hint = suggest(str(item.storage), (storage.name for storage in storages))
        raise InputError(f"item {item.sku!r} asks for the storage {item.storage!r}; {hint}")
    fits = {storage: held for storage in allowed if (held := _units_per_facing(item, storage))}
    if not fits:
        size = f"{item.width_m:g} x {item.depth_m:g} x {item.height_m:g} m"
        raise InputError(f"item {item.sku!r} ({size}) is too large for {', '.join(s.name for s in allowed)}")
    return fits


def _units_per_facing(item: Item, storage: Storage) -> int:
    room = (storage.width_m or item.width_m, storage.depth_m, storage.height_m)
    size = (item.width_m, item.depth_m, item.height_m)
    # The margin keeps 1.2 / 0.4 from rounding down to 2.
    return math.prod(math.floor(space / unit + 1e-9) for space, unit in zip(room, size, strict=True))


def _place(item: Item, storage: Storage, held: int, units_per_day: float, price_per_m: float) -> Placement:
    # The paper charges walking on a facing's whole width. Stacked facings share their metres, so we divide.
    facing_m = (storage.width_m or item.width_m) / storage.layers
    refills = storage.replenishment_cost * units_per_day / held
    below = max(
        1, int(ideal_facings(units_per_day, held, storage.replenishment_cost, facing_m * price_per_m))
    )
    facings = min((below, below + 1), key=lambda count: refills / count + count * facing_m * price_per_m)
    return Placement(item, storage, facings, facings * facing_m, refills / facings)
