"""The paper's four wave profiles."""

from collections.abc import Iterator
from itertools import count, islice
from random import Random

from twin.cells.limits import Limits
from twin.cells.setup import Setup
from twin.cells.sorter.config import SorterConfig
from twin.core.orders import Line, Order

_TOTE = Line("tote")
_PROFILE_D_PERCENT = (22, 18, 15, 12, 10, 8, 6, 4, 3, 2)  # of orders with 2, 3, ... 11 totes


def waves(setup: Setup[SorterConfig], endless: bool) -> Iterator[list[Order]]:
    config, random = setup.config, setup.random("demand")
    for wave in islice(count(1), None if endless else config.demand.waves):
        orders, totes = [], 0
        for number, size in enumerate(_sizes(config.demand.profile, random), 1):
            orders.append(Order(f"W{wave}-{number}", (_TOTE,) * size))
            totes += size
            if totes >= config.wave_totes:
                break
        yield orders


def _sizes(profile: str, random: Random) -> Iterator[int]:
    if profile == "B":
        yield random.randint(30, 40)
    if profile == "C":
        yield from (random.randint(14, 18) for _ in range(5))
    while True:
        if profile == "C":
            yield random.randint(2, 4)
        elif profile == "D":
            yield random.choices(range(2, 12), _PROFILE_D_PERCENT)[0]
        else:
            yield random.randint(2, 12)


def limits(setup: Setup[SorterConfig]) -> Limits:
    return Limits(paced_by_pieces=setup.config.units_per_tote is not None, names_skus=False)
