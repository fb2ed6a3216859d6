"""Parallel aisles between two cross aisles, and the traversal routes through them.

The station is at the front of aisle 1. A picker who enters an aisle walks all of it, so a route goes up
and down by turns and has an even number of legs. One-way, odd aisles run up and even aisles run down.
If the last aisle is odd, whoever walks it comes home down an even aisle to its left.

A set of aisles is a bit mask, with aisle 1 in the lowest bit. The functions on masks are plain enough for
numba, so that the search kernels and everything else share one definition of a route.
"""

from collections.abc import Iterable, MutableSequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

MAX_AISLES = 62  # A mask must fit a signed 64-bit word.

Routing = Literal["one-way", "two-way"]
Shape = tuple[int, int, int, int]


@dataclass(frozen=True, slots=True)
class Layout:
    """Distances are in positions. ``spacing`` is the distance from one aisle to the next."""

    aisles: int = 10
    positions: int = 20
    routing: Routing = "one-way"
    spacing: int = 2

    def __post_init__(self) -> None:
        if not 1 <= self.aisles <= MAX_AISLES:
            raise ValueError(f"a layout has 1 to {MAX_AISLES} aisles")
        if self.aisles == 1 and self.routing == "one-way":
            raise ValueError("one-way routing needs a second aisle to come back by")

    @property
    def shape(self) -> Shape:
        """The layout as the kernels take it."""
        return self.aisles, self.positions, int(self.routing == "one-way"), self.spacing

    def route(self, mask: int) -> tuple[int, ...]:
        """The aisles of the shortest route that covers ``mask``, in walking order."""
        return _route(mask, self.shape)

    def length(self, mask: int) -> int:
        """The length of that route. It never falls when an aisle is added."""
        return _length(mask, self.shape)

    def covered(self, mask: int) -> int:
        """``mask`` with the aisles that its route walks without picking."""
        return mask_of(self.route(mask))


def mask_of(aisles: Iterable[int]) -> int:
    return sum(1 << (aisle - 1) for aisle in set(aisles))


@lru_cache(maxsize=1 << 14)
def _route(mask: int, shape: Shape) -> tuple[int, ...]:
    legs = [0] * (shape[0] + 2)
    return tuple(legs[: write_route(mask, shape, legs)])


@lru_cache(maxsize=1 << 16)
def _length(mask: int, shape: Shape) -> int:
    return route_length(mask, shape, [0] * (shape[0] + 2))


def route_length(mask: int, shape: Shape, legs: MutableSequence[int]) -> int:
    """Leaves the route in ``legs``."""
    _, positions, _, spacing = shape
    count = write_route(mask, shape, legs)
    if count == 0:
        return 0
    rightmost = max(legs[count - 1], legs[count - 2])
    return count * (positions + 1) + 2 * spacing * (rightmost - 1)


def write_route(mask: int, shape: Shape, legs: MutableSequence[int]) -> int:
    """Writes the route into ``legs``, which has room for two more than the aisles. Returns its legs."""
    aisles, _, one_way, _ = shape
    if not one_way:
        return write_two_way(mask, aisles, legs)
    if aisles % 2 == 0 or mask >> (aisles - 1) == 0:
        count = write_alternating(mask, legs)
        if count % 2:
            legs[count] = legs[count - 1] + 1
            count += 1
        return count
    # The way home may be an aisle with picks, which the way out can then skip.
    home, outward = aisles - 1, mask
    fewest = write_alternating(mask, legs)
    for even in range(2, aisles, 2):
        without = mask & ~(1 << (even - 1))
        if without != mask:
            count = write_alternating(without, legs)
            if count <= fewest:
                home, outward, fewest = even, without, count
    legs[write_alternating(outward, legs)] = home
    return fewest + 1


def write_alternating(mask: int, legs: MutableSequence[int]) -> int:
    """Odd and even aisles by turns; where two of a kind follow each other, the leftmost aisle between."""
    count = previous = aisle = 0
    while mask >> aisle:
        aisle += 1
        if mask >> (aisle - 1) & 1:
            if (aisle - previous) % 2 == 0:
                legs[count] = previous + 1
                count += 1
            legs[count] = previous = aisle
            count += 1
    return count


def write_two_way(mask: int, aisles: int, legs: MutableSequence[int]) -> int:
    count = 0
    rest = mask
    while rest:
        rest &= rest - 1
        count += 1
    if count % 2 and count < aisles:
        mask |= mask + 1  # Adds the leftmost aisle that has no pick.
    count = aisle = 0
    while mask >> aisle:
        aisle += 1
        if mask >> (aisle - 1) & 1:
            legs[count] = aisle
            count += 1
    if count % 2:  # Every one of an odd number of aisles: the first is walked again on the way home.
        legs[count] = 1
        count += 1
    return count
