"""Orders drawn at random from what is in stock."""

from collections.abc import Iterator
from itertools import accumulate, count
from math import inf

from twin.cells.limits import Limits
from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.stock import expected_picks, opening_stock
from twin.cells.setup import Setup
from twin.core.orders import Line, Order
from twin.core.tags import fit

_ORDERS_AT_ONCE = 200


def orders(setup: Setup[MiniloadConfig], endless: bool) -> Iterator[list[Order]]:
    demand, random = setup.config.demand, setup.random("demand")
    weights = _weights(setup.config)
    skus, cumulative = list(weights), list(accumulate(weights.values()))
    left = inf if endless else demand.lines
    numbers = count(1)
    while left and skus:
        chunk: list[Order] = []
        while left and len(chunk) < _ORDERS_AT_ONCE:
            size = 1
            while size < left and random.random() >= 1 / demand.lines_per_order:
                size += 1
            left -= size
            drawn = random.choices(skus, cum_weights=cumulative, k=size)
            chunk.append(Order(f"M{next(numbers)}", tuple(map(Line, drawn))))
        yield chunk


def _weights(config: MiniloadConfig) -> dict[str, float]:
    stock = opening_stock(config, None)
    if config.stock is None:
        wanted = "A" if config.demand.items == "A" else ""
        picks, unplaced = expected_picks(None), set(stock.unplaced)
        return {sku: picks[sku] for sku in picks if sku.startswith(wanted) and sku not in unplaced}
    # A stock table says no more of demand than each SKU's class.
    classes: dict[str, list[str]] = {}
    for tray in stock.trays:
        classes.setdefault(tray.abc, []).extend(tray.skus)
    return {sku: config.class_shares.get(abc, 1) / len(skus) for abc, skus in classes.items() for sku in skus}


def limits(setup: Setup[MiniloadConfig]) -> Limits:
    def skus() -> set[str]:
        return {fit(sku) for tray in opening_stock(setup.config, setup.orders).trays for sku in tray.skus}

    return Limits(skus)
