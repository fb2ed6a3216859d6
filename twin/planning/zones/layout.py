"""AIZ: which zone holds each item, how deep, and how far the pickers then walk."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Slot:
    """An item's stretch of aisle. ``chance`` (P) is the probability that a cycle needs it."""

    sku: str
    chance: float
    length_m: float = 1.0


def deal_to_zones(slots: Iterable[Slot], zones: int) -> list[list[Slot]]:
    """Each zone's items from the head of its aisle: fastest first, dealt in the same order every round.

    The paper's items are equally wide. Ours are ranked by chance per metre, which is its rule in that case.
    """
    ranked = sorted(slots, key=lambda slot: -slot.chance / slot.length_m)
    return [ranked[zone::zones] for zone in range(zones)]


def expected_walk_m(aisles: Sequence[Sequence[Slot]]) -> float:
    """The mean round trip to the deepest pick of a cycle, averaged over the zones (equation 4.3)."""
    return 2 * sum(map(_expected_depth_m, aisles)) / len(aisles)


def _expected_depth_m(aisle: Sequence[Slot]) -> float:
    # A slot is walked past unless nothing is needed from it or from anything behind it.
    depth_m, nothing_needed = 0.0, 1.0
    for slot in reversed(aisle):
        nothing_needed *= 1 - slot.chance
        depth_m += slot.length_m * (1 - nothing_needed)
    return depth_m
