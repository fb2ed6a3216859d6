"""What the zones are stocked with, and the paper's orders."""

from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from random import Random

from twin.cells.limits import Limits
from twin.cells.picking.stock import Stock, by_popularity
from twin.cells.setup import Setup
from twin.cells.zones.config import ZonesConfig
from twin.cells.zones.signals import CM_PER_M
from twin.core.orders import Line, Order
from twin.core.tags import fit
from twin.files.items import read_locations


def stock(setup: Setup[ZonesConfig]) -> Stock:
    """The stock table, or else the SKUs dealt to the zones as AIZ does, at an even pitch."""
    config = setup.config
    if config.stock is not None:
        return _read_stock(config.stock, config.zones, config.encoding)
    made_up = [f"item-{number}" for number in range(1, config.demand.skus + 1)]
    skus = by_popularity(setup.orders) if setup.orders else made_up
    depth_cm = max(1, round(config.aisle_m * CM_PER_M / config.zones))
    rounds = -(-len(skus) // config.zones)
    locations = {
        sku: (rank % config.zones + 1, max(1, depth_cm * (rank // config.zones + 1) // rounds))
        for rank, sku in enumerate(skus)
    }
    return Stock(config.zones, depth_cm, locations)


def _read_stock(path: Path, zones: int, encoding: str | None) -> Stock:
    locations = {}
    for sku, row in read_locations(path, ("zone", "position_m"), encoding):
        if not 1 <= (zone := row.integer("zone")) <= zones:
            raise row.error(f"{sku!r} is in zone {zone}, and the cell has zones 1 to {zones}", "zone")
        position_m = row.decimal("position_m", minimum=0, maximum=100_000)
        locations[fit(sku)] = zone, max(1, round(position_m * CM_PER_M))
    return Stock(zones, max(position for _, position in locations.values()), locations, listed=True)


def orders(setup: Setup[ZonesConfig], endless: bool) -> Iterator[list[Order]]:
    demand, random, skus = setup.config.demand, setup.random("demand"), list(stock(setup).locations)
    for number in islice(count(1), None if endless else demand.orders):
        wanted = random.choices(skus, k=max(1, _poisson(demand.lines_per_order, random)))
        lines = tuple(Line(sku, int(demand.units_per_line + random.random())) for sku in wanted)
        yield [Order(f"Z{number}", lines)]


def _poisson(mean: float, random: Random) -> int:
    arrivals, time = 0, random.expovariate(1)
    while time < mean:
        arrivals += 1
        time += random.expovariate(1)
    return arrivals


def limits(setup: Setup[ZonesConfig]) -> Limits:
    skus = (lambda: stock(setup).locations) if setup.config.stock is not None else None
    return Limits(skus, setup.config.most_lines, paced_by_pieces=True)
