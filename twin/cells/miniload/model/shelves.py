"""The rack of one aisle as it physically is, and as its PLC has booked it."""

from collections.abc import Iterator
from itertools import cycle
from random import Random

from twin.cells.miniload.signals import WINDOW_LEVELS, Checksum, Contents, checksum, tall_bits, windows
from twin.planning.slotting.rack import Rack, Slot


class Shelves:
    """The two differ only from when someone moves a tray by hand until that is found out or booked."""

    def __init__(self, aisle: int, rack: Rack, heights: dict[int, int]) -> None:
        self.slot_of: dict[int, Slot] = {}
        self._aisle, self._rack, self._heights = aisle, rack, heights
        self._filled: dict[Slot, int] = {}
        self._booked: dict[Slot, int] = {}
        self._booked_at: dict[int, Slot] = {}
        self._disturbed: set[Slot] = set()
        self._windows = windows(rack)
        self._rolling = cycle(self._windows)

    def occupant(self, slot: Slot, height: int = 1) -> int:
        """The tray that is in the way of one of this height; 0 if there is none."""
        return next(filter(None, map(self._filled.get, slot.span(height))), 0)

    def standing(self) -> list[int]:
        return [tray for slot, tray in self._filled.items() if self.slot_of.get(tray, slot) == slot]

    def open_slots(self, height: int) -> Iterator[Slot]:
        for slot in self._rack.slots:
            if slot.level + height - 1 <= self._rack.levels and not self.occupant(slot, height):
                yield slot

    def has_room(self, height: int, trays: int) -> bool:
        """For so many trays. A slot emptied by hand does not count: no controller need know of it."""
        return sum(not self.was_disturbed(slot, height) for slot in self.open_slots(height)) >= trays

    def was_disturbed(self, slot: Slot, height: int = 1) -> bool:
        """Whether a controller may be forgiven for being wrong about this slot."""
        return not self._disturbed.isdisjoint(slot.span(height))

    def store(self, tray: int, slot: Slot) -> None:
        self._put(tray, slot)
        self._disturbed.difference_update(slot.span(self._heights[tray]))
        self.book(tray)

    def retrieve(self, tray: int) -> None:
        self._disturbed.difference_update(self._take(tray).span(self._heights[tray]))
        self.book(tray)

    def move_by_hand(self, tray: int, slot: Slot) -> None:
        height = self._heights[tray]
        self._disturbed.update(self._take(tray).span(height), slot.span(height))
        self._put(tray, slot)

    def misplace(self, tray: int, random: Random) -> bool:
        """Move a tray by hand to any other slot, if there is one."""
        if slots := list(self.open_slots(self._heights[tray])):
            self.move_by_hand(tray, random.choice(slots))
        return bool(slots)

    def book(self, tray: int) -> list[Slot]:
        """Make the table right about a tray. Returns the slots that this changed."""
        changed = [slot] if (slot := self._strike(tray)) else []
        if slot := self.slot_of.get(tray):
            below = Slot(slot.face, slot.column, slot.level - 1)
            for part in (below, *slot.span(self._heights[tray])):
                other = self._booked.get(part)
                if other and (part != below or self._heights[other] > 1):
                    changed.append(part)
                    self._strike(other)
            self._booked[slot], self._booked_at[tray] = tray, slot
            changed.append(slot)
        return changed

    def book_as_absent(self, tray: int, slot: Slot) -> None:
        if self._booked_at.get(tray) == slot:
            self._strike(tray)

    def _strike(self, tray: int) -> Slot | None:
        if slot := self._booked_at.pop(tray, None):
            del self._booked[slot]
        return slot

    def contents(self, slot: Slot) -> Contents:
        """The window of the table that shows this slot."""
        face, column, bottom = slot.face, slot.column, slot.level - (slot.level - 1) % WINDOW_LEVELS
        trays = [self._booked.get(part, 0) for part in Slot(face, column, bottom).span(WINDOW_LEVELS)]
        tall = tall_bits(self._heights.get(tray, 0) for tray in trays)
        return Contents(self._aisle, face, column, bottom, tall, *trays)

    def checksum(self) -> Checksum:
        return Checksum(self._aisle, checksum(self._booked_at.items()))

    def next_contents(self) -> Contents:
        return self.contents(next(self._rolling))

    def all_contents(self) -> list[Contents]:
        return [self.contents(bottom) for bottom in self._windows]

    def _put(self, tray: int, slot: Slot) -> None:
        self.slot_of[tray] = slot
        self._filled.update(dict.fromkeys(slot.span(self._heights[tray]), tray))

    def _take(self, tray: int) -> Slot:
        slot = self.slot_of.pop(tray)
        for part in slot.span(self._heights[tray]):
            self._filled.pop(part, None)
        return slot
