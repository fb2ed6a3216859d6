"""The hierarchical iteration: settle on a base design, price its neighbours, and keep those worth simulating.

Facings depend on the batch size, the batch size on the aisle that is walked, and that on the facings and the
zones. So the models run in turn until the batch size repeats.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from twin.core.errors import InputError
from twin.core.orders import Order
from twin.files.items import Item
from twin.planning.zones import workload
from twin.planning.zones.layout import Slot, deal_to_zones, expected_walk_m
from twin.planning.zones.storage import Placement, Storage, passing_cost_per_m, place_items

_NEIGHBOURS = 3
_LUCK = 0.97  # another split of the same items may happen to balance a little better


@dataclass(frozen=True, slots=True)
class Site:
    """What a design must live with: storage, people and prices."""

    storages: tuple[Storage, ...]
    shift_seconds: float
    speed_m_per_s: float
    stop_seconds: float
    unload_seconds: float
    lane_width_m: float
    picker_cost_per_day: float
    lane_cost_per_day: float
    max_zones: int
    max_batch_orders: int

    @property
    def cost_per_second(self) -> float:
        return self.picker_cost_per_day / self.shift_seconds


@dataclass(frozen=True, slots=True)
class Demand:
    """An order history, summed up. ``chance`` is the share of orders that hold a SKU."""

    orders_per_day: float
    lines_per_order: float
    units_per_day: dict[str, float]
    chance: dict[str, float]


@dataclass(frozen=True, slots=True)
class Costs:
    """Per day. Pickers are paid by the shift; sorting and replenishment by the work done."""

    picking: float
    sorting: float
    lanes: float
    replenishment: float
    space: float

    @property
    def total(self) -> float:
        return self.picking + self.sorting + self.lanes + self.replenishment + self.space


@dataclass(frozen=True, slots=True)
class Design:
    """``aisles`` lists each zone's items from its head.

    The formulas bracket the day: ``best_day_seconds`` if no zone ever waits, ``safe_day_seconds`` by PCT.
    """

    zones: int
    batch: int
    aisles: tuple[tuple[Placement, ...], ...]
    grab_seconds: float  # for the mean unit, over the kinds of storage
    best_day_seconds: float
    safe_day_seconds: float
    costs: Costs


def summarise(orders: Sequence[Order], days: float) -> Demand:
    """The demand that ``orders`` show, if they are the work of so many ``days``."""
    if not any(order.lines for order in orders):
        raise InputError("the order history holds no lines, so there is nothing to design for")
    units: Counter[str] = Counter()
    holding: Counter[str] = Counter()
    for order in orders:
        holding.update({line.sku for line in order.lines})
        for line in order.lines:
            units[line.sku] += line.quantity
    return Demand(
        orders_per_day=len(orders) / days,
        lines_per_order=sum(len(order.lines) for order in orders) / len(orders),
        units_per_day={sku: count / days for sku, count in units.items()},
        chance={sku: holding[sku] / len(orders) for sku in units},
    )


def candidates(items: Sequence[Item], demand: Demand, site: Site) -> list[Design]:
    """The base design and its neighbours in zones and batch size, cheapest first."""

    @cache
    def placed(batch: int) -> list[Placement]:
        cycles = demand.orders_per_day / batch
        passing = passing_cost_per_m(cycles, site.speed_m_per_s, site.cost_per_second)
        return place_items(items, demand.units_per_day, site.storages, passing, site.cost_per_second)

    batch, tried = 1, set()
    while batch not in tried:
        tried.add(batch)
        batch = _next_batch(placed(batch), batch, demand, site)

    # Pickers come in whole numbers, so a batch well above the ideal can pay by saving one.
    designs = []
    for size in range(max(1, batch - _NEIGHBOURS), min(site.max_batch_orders, 2 * batch + _NEIGHBOURS) + 1):
        load = _whole_aisle(placed(size), demand, site)
        enough = workload.fewest_zones(load, size, site.shift_seconds, site.max_zones)
        fewest = min(enough, _picking_alone(load, site))
        for zones in range(fewest, min(site.max_zones, enough + _NEIGHBOURS) + 1):
            designs.append(_design(placed(size), zones, size, demand, site))
    return sorted(designs, key=lambda design: design.costs.total)


def prune(designs: Sequence[Design], shift_seconds: float) -> list[Design]:
    """Drop the designs that overrun the shift even if no zone ever waits for another."""
    return [design for design in designs if design.best_day_seconds <= shift_seconds]


def shortlist(
    designs: Sequence[Design], shift_seconds: float, simulate: Callable[[Design], float], wanted: int = 3
) -> list[tuple[Design, float]]:
    """Designs with their simulated days, cheapest first, until so many fit the shift.

    A design's cost does not depend on the simulation, so the first that fits is the one to recommend.
    More zones shorten a day in proportion at best, so each overrun also rules out the sizes just above it.
    """
    tried = []
    fewest_zones: dict[int, float] = {}
    for design in prune(designs, shift_seconds):
        if design.zones < fewest_zones.get(design.batch, 0):
            continue
        tried.append((design, seconds := simulate(design)))
        fewest_zones[design.batch] = design.zones * seconds / shift_seconds * _LUCK
        if sum(day_seconds <= shift_seconds for _, day_seconds in tried) == wanted:
            break
    return tried


def _next_batch(placements: Sequence[Placement], batch: int, demand: Demand, site: Site) -> int:
    """One turn of the iteration: NPZ on the aisle that FAL and AIS gave, corrected by PAT, then OBS."""
    load = _whole_aisle(placements, demand, site)
    zones = workload.fewest_zones(load, batch, site.shift_seconds, site.max_zones)
    skew = workload.skew(_share_with_80_percent(placements, demand))
    share = workload.mean_walked_share(batch * demand.lines_per_order / zones, skew)
    best = workload.best_batch(share * load.walked_m, demand.lines_per_order, site.lane_width_m)
    return min(best, site.max_batch_orders)


def _grabbing_seconds(placements: Sequence[Placement], demand: Demand) -> float:
    return sum(demand.units_per_day.get(p.item.sku, 0) * p.storage.grab_seconds for p in placements)


def _whole_aisle(placements: Sequence[Placement], demand: Demand, site: Site) -> workload.Workload:
    grabbing = _grabbing_seconds(placements, demand)
    return workload.Workload(
        orders_per_day=demand.orders_per_day,
        lines_per_order=demand.lines_per_order,
        walked_m=sum(placement.length_m for placement in placements),
        speed_m_per_s=site.speed_m_per_s,
        line_seconds=site.stop_seconds + grabbing / (demand.orders_per_day * demand.lines_per_order),
        unload_seconds=site.unload_seconds,
    )


def _picking_alone(load: workload.Workload, site: Site) -> int:
    """The pickers needed even if nobody walked."""
    return math.ceil(load.orders_per_day * load.lines_per_order * load.line_seconds / site.shift_seconds)


def _slots(placements: Sequence[Placement], batch: int, demand: Demand) -> list[Slot]:
    return [
        Slot(p.item.sku, 1 - (1 - demand.chance.get(p.item.sku, 0)) ** batch, p.length_m) for p in placements
    ]


def _share_with_80_percent(placements: Sequence[Placement], demand: Demand) -> float:
    (aisle,) = deal_to_zones(_slots(placements, 1, demand), 1)
    picks = length_m = 0.0
    most = 0.8 * sum(slot.chance for slot in aisle)
    for slot in aisle:
        picks += slot.chance
        length_m += slot.length_m
        if picks >= most:
            break
    return length_m / sum(slot.length_m for slot in aisle)


def _design(placements: Sequence[Placement], zones: int, batch: int, demand: Demand, site: Site) -> Design:
    aisles = deal_to_zones(_slots(placements, batch, demand), zones)
    # With the items dealt, AIZ gives the walk from the history itself, and PAT's curve is no longer needed.
    load = replace(_whole_aisle(placements, demand, site), walked_m=zones * expected_walk_m(aisles) / 2)
    sorting_m = workload.sorting_m_per_order(batch, demand.lines_per_order, site.lane_width_m)
    costs = Costs(
        picking=zones * site.picker_cost_per_day,
        sorting=demand.orders_per_day * sorting_m / site.speed_m_per_s * site.cost_per_second,
        lanes=batch * site.lane_cost_per_day,
        replenishment=sum(placement.replenishment_cost_per_day for placement in placements),
        space=sum(placement.length_m * placement.storage.cost_per_m_per_day for placement in placements),
    )
    by_sku = {placement.item.sku: placement for placement in placements}
    return Design(
        zones=zones,
        batch=batch,
        aisles=tuple(tuple(by_sku[slot.sku] for slot in aisle) for aisle in aisles),
        grab_seconds=_grabbing_seconds(placements, demand) / sum(demand.units_per_day.values()),
        best_day_seconds=demand.orders_per_day / batch * workload.mean_cycle_seconds(load, zones, batch),
        safe_day_seconds=workload.day_seconds(load, zones, batch),
        costs=costs,
    )
