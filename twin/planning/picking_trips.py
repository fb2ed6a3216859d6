"""In which sequence a robot picks the pallets in its reach (Andriansyah, Etman, Adan and Rooda, 2011).

The buffers lie side by side with their heads aligned, and places count from 1 at the head. A pick takes the
robot from where it is to a product pallet, and on to that pallet's order, where it stays.
"""

import enum
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

SPENT = 0
"""In place of an order: the pallet has been picked, and leaves as soon as it is at the head."""

TRIP_PALLETS = 12
"""A trip is chosen among the targets and at most this many other pallets, which bounds the work."""


class Buffer(enum.IntEnum):
    PRODUCT = 1
    CAROUSEL = 2
    ORDER = 3


class Pick(NamedTuple):
    """The product pallet in ``place`` of ``buffer``, whose order pallet is in ``order_place``."""

    buffer: Buffer
    place: int
    order_place: int

    @property
    def is_target(self) -> bool:
        """Whether the pallet or its order is at the head, so that picking it can move a buffer on."""
        return self.place == 1 or self.order_place == 1


class Station(NamedTuple):
    """``products`` and ``carousel`` give, from the head, the place of each pallet's order, or ``SPENT``.

    ``lines_left`` tells, from the head, how many picks each order still needs. The robot is in place
    ``robot``, and can work on the first ``reach`` places of each buffer.
    """

    robot: int
    reach: int
    products: tuple[int, ...]
    carousel: tuple[int, ...]
    lines_left: tuple[int, ...]

    def pickable(self, buffer: Buffer) -> list[Pick]:
        reach = self.reach
        pallets = self.products if buffer == Buffer.PRODUCT else self.carousel
        return [Pick(buffer, n, order) for n, order in enumerate(pallets[:reach], 1) if 0 < order <= reach]


def travel(robot: int, trip: Sequence[Pick]) -> int:
    """The paper's D: places travelled, if no buffer moves on the way."""
    distance = 0
    for pick in trip:
        distance += abs(robot - pick.place) + abs(pick.place - pick.order_place)
        robot = pick.order_place
    return distance


def best_trip(robot: int, picks: Sequence[Pick]) -> list[Pick]:
    """The trip with least travel per pick among those that end on their only target; of equals, the shortest.

    Empty if there is no target.
    """
    targets = [pick for pick in picks if pick.is_target]
    others = [pick for pick in picks if not pick.is_target][:TRIP_PALLETS]
    if not targets or not others:
        return sorted(targets, key=lambda pick: travel(robot, [pick]))[:1]
    import numpy as np

    from twin.planning.picking_kernels import cheapest_trip

    ordered = others + targets
    places = np.array([pick.place for pick in ordered], np.int64)
    orders = np.array([pick.order_place for pick in ordered], np.int64)
    return [ordered[index] for index in cheapest_trip(robot, places, orders, len(others)).tolist()]


def look_ahead(station: Station, horizon: int = 8, discount: float = 0.9) -> tuple[Pick, float] | None:
    """The first pick of the best sequence through the ``horizon`` foremost pallets, and that sequence's cost.

    Unlike a trip it counts on the buffers moving up as pallets leave, so it also sees pallets that are not
    yet in reach. Each step weighs ``discount`` times the one before, since new pallets will change the plan.
    """
    import numpy as np

    from twin.planning.picking_kernels import best_first_pick

    picks = _foremost(station, horizon)
    if not picks:
        return None
    queues = np.zeros((3, 2 * horizon + station.reach), np.int64)
    for row, pallets in enumerate((station.products, station.carousel, station.lines_left)):
        known = pallets[: queues.shape[1] - 1]
        queues[row, : len(known)] = known
        queues[row, len(known)] = -1
    queues[:2] = queues[:2] != SPENT
    first, cost = best_first_pick(station.robot, station.reach, np.array(picks, np.int64), queues, discount)
    return (picks[first], cost) if first >= 0 else None


def _foremost(station: Station, count: int) -> list[Pick]:
    """Pallets by how far they, or their orders, are from the head. Those in reach therefore come first."""
    limit = station.reach + count
    ranked = sorted(
        (max(place, order), place, -buffer, order, buffer)
        for buffer, pallets in ((Buffer.CAROUSEL, station.carousel), (Buffer.PRODUCT, station.products))
        for place, order in enumerate(pallets[:limit], 1)
        if order != SPENT
    )
    near = takewhile(lambda entry: entry[0] <= limit, ranked[:count])
    return [Pick(buffer, place, order) for _, place, _, order, buffer in near]
