"""What the line is stocked with, and the paper's orders."""

from collections.abc import Iterator
from itertools import count, cycle, islice
from random import Random

from twin.cells.brigade.config import BrigadeConfig
from twin.cells.limits import Limits
from twin.cells.picking.stock import Stock, by_popularity
from twin.cells.setup import Setup
from twin.core.orders import Line, Order
from twin.core.tags import fit
from twin.files.items import read_locations


def stock(setup: Setup[BrigadeConfig]) -> Stock:
    """The stock table, or else the SKUs dealt round the faces, so that the busy ones are spread out."""
    config, locations = setup.config, {}
    if config.stock is not None:
        for sku, row in read_locations(config.stock, ("face",), config.encoding):
            if not 1 <= (face := row.integer("face")) <= config.faces:
                raise row.error(
                    f"{sku!r} is at face {face}, and the line has faces 1 to {config.faces}", "face"
                )
            locations[fit(sku)] = 1, face
        return Stock(1, config.faces, locations, listed=True)
    faces = list(range(1, config.faces + 1))
    skus = [f"item-{face}" for face in faces]
    if setup.orders:
        skus = by_popularity(setup.orders)
        Random(0).shuffle(faces)  # not the run's seed: the shelves are the same for a watcher with another
    return Stock(1, config.faces, {sku: (1, face) for sku, face in zip(skus, cycle(faces))})


def orders(setup: Setup[BrigadeConfig], endless: bool) -> Iterator[list[Order]]:
    demand, random = setup.config.demand, setup.random("demand")
    lines = [Line(sku) for sku in stock(setup).locations]
    half = demand.lines_per_order // 2
    for number in islice(count(1), None if endless else demand.orders):
        size = demand.lines_per_order + random.randint(-half, half)
        yield [Order(f"B{number}", tuple(random.choices(lines, k=size)))]


def limits(setup: Setup[BrigadeConfig]) -> Limits:
    listed = setup.config.stock is not None
    return Limits((lambda: stock(setup).locations) if listed else None, setup.config.most_lines)
