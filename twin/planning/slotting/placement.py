"""Which slot each tray gets."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from random import Random
from typing import Literal

from twin.planning.slotting.classes import zone_sizes, zones
from twin.planning.slotting.rack import Rack, Slot
from twin.planning.slotting.trays import Load

StorageRule = Literal["random", "closest-open", "class-based", "turnover"]


@dataclass(frozen=True, slots=True)
class Placed:
    load: Load
    aisle: int
    slot: Slot


def place(
    loads: Iterable[Load],
    rack: Rack,
    aisles: int,
    layout: StorageRule,
    random: Random,
    *,
    compact: bool = False,
) -> tuple[list[Placed], list[Load]]:
    """The trays with their slots, and the trays for which there is no room: the least busy.

    Trays are dealt to the aisles busiest first, which evens out the cranes' work.
    """
    dealt: list[list[Load]] = [[] for _ in range(aisles)]
    room = [rack.size] * aisles
    picks = [0.0] * aisles
    left_over = []
    for load in sorted(loads, key=lambda load: (load.abc, -load.picks / load.height)):
        fitting = [aisle for aisle in range(aisles) if room[aisle] >= load.height]
        if not fitting:
            left_over.append(load)
            continue
        aisle = min(fitting, key=lambda aisle: (picks[aisle], -room[aisle]))
        dealt[aisle].append(load)
        room[aisle] -= load.height
        picks[aisle] += load.picks
    placed = []
    for number, share in enumerate(dealt, start=1):
        for load, slot in zip(share, _place_in_aisle(share, rack, layout, random, compact), strict=True):
            if slot:
                placed.append(Placed(load, number, slot))
            else:
                left_over.append(load)
    return placed, left_over


def _place_in_aisle(
    loads: Sequence[Load], rack: Rack, layout: StorageRule, random: Random, compact: bool
) -> list[Slot | None]:
    free = set(rack.slots)
    slots: list[Slot | None] = [None] * len(loads)

    def fill(numbers: Iterable[int], candidates: Sequence[Slot]) -> None:
        """Each tray in turn takes the first candidate that it fits."""
        # A slot that was too low for one tray is too low for the next, so no search ever starts over.
        searches = {height: iter(candidates) for height in {load.height for load in loads}}
        within = set(candidates)
        for number in numbers:
            height = loads[number].height
            for slot in searches[height]:
                if all(part in free and part in within for part in slot.span(height)):
                    slots[number] = slot
                    free.difference_update(slot.span(height))
                    break

    def tall_first(numbers: Iterable[int]) -> list[int]:
        return sorted(numbers, key=lambda number: -loads[number].height)

    def shuffled(candidates: Sequence[Slot]) -> list[Slot]:
        return random.sample(candidates, len(candidates))

    everyone = range(len(loads))
    if layout == "random":
        fill(tall_first(everyone), _scattered(rack.slots))
    elif layout == "closest-open":
        fill(random.sample(everyone, len(loads)), rack.slots)
    else:
        needed = Counter(load.abc for load in loads for _ in range(load.height))
        sizes = zone_sizes(needed, rack.size, dedicated=layout == "turnover", compact=compact)
        for name, zone in zones(rack, sizes).items():
            members = [number for number in everyone if loads[number].abc == name]
            if layout == "turnover" and name == min(sizes):
                fill(members, rack.slots)
            else:
                fill(tall_first(members), shuffled(zone))
    fill(tall_first(number for number in everyone if not slots[number]), rack.slots)
    if not all(slots):
        # The rack is so full that single free slots are lost between trays. Room matters more than order.
        free.update(rack.slots)
        slots[:] = [None] * len(loads)
        fill(tall_first(everyone), rack.slots)
    return slots


def _scattered(slots: Sequence[Slot]) -> list[Slot]:
    """An order in which any run of slots is spread evenly over the rack.

    Slow trays hardly ever move. Had they fallen by chance a little towards one end, the busy trays would be
    left with the other end for the whole run, and no run length would average that out.
    """
    golden = (5**0.5 - 1) / 2
    return [slots[rank] for rank in sorted(range(len(slots)), key=lambda rank: rank * golden % 1)]
