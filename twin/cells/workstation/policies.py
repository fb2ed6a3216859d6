"""Which pallet the robot picks next. The first three are the paper's, and put the carousel first."""

from collections.abc import Callable, Sequence
from typing import Protocol

from twin.core.words import counted
from twin.planning.picking_trips import Buffer, Pick, Station, best_trip, look_ahead, travel

Trip = tuple[Sequence[Pick], str]
"""Picks in sequence, and a short reason."""


class PickPolicy(Protocol):
    """Decides from its argument alone, so that replay and recovery decide the same."""

    def plan(self, station: Station) -> Trip:
        """Choose among ``station.pickable(buffer)``, of which there is at least one.

        The trip is run to its end, or until a pallet leaves or a pick fails. An empty trip has the carousel
        move instead, and is allowed only while no pickable pallet is a target.
        """


class NearestHead:
    def plan(self, station: Station) -> Trip:
        return _carousel_first(station)[:1], "the pallet nearest to the head of its buffer"


class NearestNeighbor:
    def plan(self, station: Station) -> Trip:
        nearest = min(_carousel_first(station), key=lambda pick: abs(pick.place - station.robot))
        return [nearest], "the pallet nearest to the robot"


class DynamicProgram:
    """The trip with least travel per pick that ends on a target."""

    def __init__(self) -> None:
        best_trip(1, [Pick(Buffer.PRODUCT, 1, 1), Pick(Buffer.PRODUCT, 2, 2)])  # compiles before arming

    def plan(self, station: Station) -> Trip:
        for buffer in (Buffer.CAROUSEL, Buffer.PRODUCT):
            if trip := best_trip(station.robot, station.pickable(buffer)):
                places = counted(travel(station.robot, trip), "place")
                return trip, f"least travel per pick: {places} for {counted(len(trip), 'pick')}"
        return [], "no pick in reach has its pallet or its order at the head of a buffer"


class LookAhead:
    """The first pick of the best sequence through both buffers as they will move up."""

    def __init__(self) -> None:
        look_ahead(Station(1, 1, (1,), (), (1,)))  # compiles before arming

    def plan(self, station: Station) -> Trip:
        best = look_ahead(station)
        assert best is not None  # pickable pallets are the first that it looks at
        cost = f"{best[1]:.1f} places, with later moves counting less"
        return [best[0]], f"first pick of the sequence with least travel ({cost})"


def _carousel_first(station: Station) -> list[Pick]:
    return station.pickable(Buffer.CAROUSEL) or station.pickable(Buffer.PRODUCT)


POLICIES: dict[str, Callable[[], PickPolicy]] = {
    "nearest-head": NearestHead,
    "nearest-neighbor": NearestNeighbor,
    "dp": DynamicProgram,
    "lookahead": LookAhead,
}
