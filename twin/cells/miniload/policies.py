"""Where a tray may be stored, and which tray is fetched next.

The storage policy names the slots that will do. The picking policy then pairs one of them with a
retrieval. Both decide from their arguments alone, so that replay and recovery decide the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple, Protocol, runtime_checkable

from twin.core.words import counted
from twin.planning.slotting.rack import Rack, Slot

DEFAULT_BATCH_LINES = 375


class Homecoming(Protocol):
    """A tray that is about to be stored."""

    @property
    def abc(self) -> str: ...

    @property
    def in_top_class(self) -> bool: ...

    @property
    def home(self) -> Slot | None:
        """The slot that it came from, which is kept for it. None for incoming goods."""

    def open_slots(self, zone: str | None = None) -> Sequence[Slot]:
        """Where it fits, in a class's zone or in the whole aisle; nearest to the station first."""


class StoragePolicy(Protocol):
    def slots(self, tray: Homecoming) -> tuple[Sequence[Slot], str]:
        """The open slots that will do, and why. None at all if the rack is full."""


class Retrieval(NamedTuple):
    """A tray that ``lines`` open order lines wait for."""

    tray: int
    slot: Slot
    abc: str
    lines: int


@dataclass(frozen=True, slots=True)
class Cycle:
    """What the crane could do next.

    ``retrievals`` are those of the most urgent batch, in the order of their first lines. If there is
    nothing to store, ``open_slots`` holds only the place where the crane stands.
    """

    rack: Rack
    open_slots: Sequence[Slot]
    retrievals: Sequence[Retrieval]
    random: Random


@runtime_checkable
class OwnBatchSize(Protocol):
    """Optional for a PickingPolicy. It applies if the plant file sets no ``batch_lines``."""

    batch_lines: int


class PickingPolicy(Protocol):
    """Pairs a tray to store with one to fetch."""

    def choose(self, cycle: Cycle) -> tuple[Slot, Retrieval, str]:
        """One of the open slots, one of the retrievals, and why."""


class RandomStorage:
    def slots(self, tray: Homecoming) -> tuple[Sequence[Slot], str]:
        return tray.open_slots(), "any free slot"


class ClosestOpen:
    """What the air force did before the study."""

    def slots(self, tray: Homecoming) -> tuple[Sequence[Slot], str]:
        return tray.open_slots()[:1], "the closest free slot"


class ClassBased:
    def slots(self, tray: Homecoming) -> tuple[Sequence[Slot], str]:
        if in_zone := tray.open_slots(tray.abc):
            return in_zone, f"a slot of zone {tray.abc}"
        return tray.open_slots()[:1], f"the closest slot, as zone {tray.abc} is full"


class Turnover(ClassBased):
    """Full turnover: the trays of the top class are ranked once, and keep their slots."""

    def slots(self, tray: Homecoming) -> tuple[Sequence[Slot], str]:
        if tray.in_top_class and tray.home:
            return [tray.home], "its own slot"
        return super().slots(tray)


class Strict:
    """One order after another."""

    batch_lines = 1

    def choose(self, cycle: Cycle) -> tuple[Slot, Retrieval, str]:
        return cycle.random.choice(cycle.open_slots), cycle.retrievals[0], "next line of the oldest order"


class Batch:
    """The paper's best: each tray of a batch is fetched once, in no particular order."""

    def choose(self, cycle: Cycle) -> tuple[Slot, Retrieval, str]:
        choice, trays = cycle.random.choice, cycle.retrievals
        reason = f"chosen at random among {counted(len(trays), 'tray')} of the batch"
        return choice(cycle.open_slots), choice(trays), reason


class PerClass:
    """A batch, one class after another."""

    def choose(self, cycle: Cycle) -> tuple[Slot, Retrieval, str]:
        first = min(retrieval.abc for retrieval in cycle.retrievals)
        trays = [retrieval for retrieval in cycle.retrievals if retrieval.abc == first]
        return cycle.random.choice(cycle.open_slots), cycle.random.choice(trays), f"class {first} comes first"


class _Paired:
    def __init__(self) -> None:
        # Here, so that checking a plant file does not load numpy and the first decision need not.
        from twin.planning.slotting import sequencing

        self._sequencing = sequencing


class NearestNeighbor(_Paired):
    """Han's rule, over a block of n lines and the m slots that the storage policy allows."""

    batch_lines = 10

    def choose(self, cycle: Cycle) -> tuple[Slot, Retrieval, str]:
        slots, trays = cycle.open_slots, cycle.retrievals
        slot, tray = self._sequencing.closest_pair(cycle.rack, slots, [each.slot for each in trays])
        reason = f"closest pair among {counted(len(slots), 'free slot')} and {counted(len(trays), 'tray')}"
        return slots[slot], trays[tray], reason


class Interleaved(_Paired):
    """A batch as two short paths that take turns, one for each pick position."""

    def choose(self, cycle: Cycle) -> tuple[Slot, Retrieval, str]:
        slots, trays = cycle.open_slots, cycle.retrievals
        slot, tray = self._sequencing.interleaved_pair(cycle.rack, slots, [each.slot for each in trays])
        return slots[slot], trays[tray], f"next on the path through {counted(len(trays), 'tray')}"


STORAGE: dict[str, Callable[[], StoragePolicy]] = {
    "random": RandomStorage,
    "closest-open": ClosestOpen,
    "class-based": ClassBased,
    "turnover": Turnover,
}
PICKING: dict[str, Callable[[], PickingPolicy]] = {
    "strict": Strict,
    "nearest-neighbor": NearestNeighbor,
    "per-class": PerClass,
    "batch": Batch,
    "interleaved": Interleaved,
}
