"""Random orders with the profile of Hong's mail-order warehouse (his Table 5)."""

from random import Random

from twin.core.orders import Line, Order
from twin.planning.batching.layout import Layout

_SIZES = range(1, 11)
_SIZE_WEIGHTS = [0.5] + [1 / (2 * (size - 1)) - 1 / (2 * size) for size in _SIZES[1:]]


def random_order(name: str, layout: Layout, rng: Random, most_lines: int = 10) -> Order:
    """Two lines on average. The first fifth of the aisles gets 70% of them and the second fifth 20%."""
    fifth = max(1, round(layout.aisles / 5))
    aisles = range(1, layout.aisles + 1)
    classes = [aisles[:fifth], aisles[fifth : 2 * fifth], aisles[2 * fifth :]]
    shares = [share if members else 0 for share, members in zip((0.7, 0.2, 0.1), classes, strict=True)]
    size = min(most_lines, rng.choices(_SIZES, _SIZE_WEIGHTS)[0])
    lines = []
    for members in rng.choices(classes, shares, k=size):
        aisle, position = rng.choice(members), rng.randint(1, layout.positions)
        lines.append(Line(f"A{aisle:02}-{position:02}", 1, aisle, position))
    return Order(name, tuple(lines))


def random_orders(count: int, layout: Layout, seed: int) -> list[Order]:
    rng = Random(seed)
    return [random_order(str(number), layout, rng) for number in range(1, count + 1)]
