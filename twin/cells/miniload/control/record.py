"""The controller's own record of which tray stands in which slot. A fact overrules what it contradicts."""

from collections.abc import Sequence
from dataclasses import dataclass

from twin.cells.miniload.signals import WINDOW_LEVELS, Contents, checksum, height_in
from twin.cells.miniload.state import Aisle, MiniloadState, Place, Tray
from twin.planning.slotting.classes import zones
from twin.planning.slotting.rack import Rack, Slot

_UNLABELLED = 0


class Record:
    """Changes ``state.trays``. ``lost`` and ``found`` collect the trays that the caller should speak of."""

    def __init__(self, rack: Rack, state: MiniloadState) -> None:
        self.rack = rack
        self.lost: list[int] = []
        self.found: list[int] = []
        self._trays = state.trays
        self._every_slot = frozenset(rack.slots)
        self._zones = {aisle.number: zones(rack, aisle.zones) for aisle in state.aisles}
        self._filled = {aisle.number: dict.fromkeys(aisle.blocked, _UNLABELLED) for aisle in state.aisles}
        for number, tray in state.trays.items():
            if tray.slot:
                self._filled[tray.aisle].update(dict.fromkeys(tray.slot.span(tray.height), number))

    def open_slots(self, number: int, zone: str | None = None) -> list[Slot]:
        aisle = self._trays[number].aisle
        return self._fitting(number, self.rack.slots if zone is None else self._zones[aisle].get(zone, ()))

    def is_homeless(self, number: int) -> bool:
        """Whether the rack has no room for this tray. Number 0 is no tray."""
        return bool(number) and self._trays[number].slot is None and not self.open_slots(number)

    def all_fit(self, number: int, slots: Sequence[Slot]) -> bool:
        real = (
            number in self._trays and set(map(type, slots)) == {Slot} and self._every_slot.issuperset(slots)
        )
        return real and len(self._fitting(number, slots)) == len(slots)

    def _fitting(self, number: int, slots: Sequence[Slot]) -> list[Slot]:
        tray = self._trays[number]
        filled, top = self._filled[tray.aisle], self.rack.levels
        free = [slot for slot in slots if filled.get(slot, number) == number]
        if tray.height == 1:
            return free
        return [slot for slot in free if slot.level < top and filled.get(slot.above, number) == number]

    def stands(self, aisle: Aisle, number: int, slot: Slot, uptime: float, height: int | None = None) -> None:
        """A tray is in a slot."""
        if not self.rack.holds(slot):
            return
        tray = self._release(aisle, number, height)
        filled = self._filled[aisle.number]
        for part in slot.span(tray.height):
            if (other := filled.get(part)) == _UNLABELLED:
                aisle.blocked.remove(part)
            elif other is not None:
                self._evict(other, uptime)
            filled[part] = number
        tray.slot = slot
        self._move(number, Place.RACK, uptime)

    def is_out(self, aisle: Aisle, number: int, place: Place, height: int | None, uptime: float) -> None:
        """A tray is on the crane, at the station or at the infeed."""
        tray = self._trays.get(number)
        if tray is None or tray.aisle != aisle.number or height not in (None, tray.height):
            self._release(aisle, number, height)
        self._move(number, place, uptime)

    def is_missing(self, number: int, uptime: float) -> None:
        self._unfill(number)
        self._move(number, Place.MISSING, uptime)

    def is_blocked(self, aisle: Aisle, slot: Slot, uptime: float) -> None:
        """Something that cannot be identified is in the way here."""
        filled = self._filled[aisle.number]
        if other := filled.get(slot):
            self._evict(other, uptime)
        if slot not in filled:
            filled[slot] = _UNLABELLED
            aisle.blocked.append(slot)

    def reconcile(self, aisle: Aisle, contents: Contents, uptime: float) -> None:
        """Take over a window of the PLC's slot table, which holds what people have booked by hand."""
        filled = self._filled[aisle.number]
        for place, (slot, number) in enumerate(
            zip(contents.bottom.span(WINDOW_LEVELS), contents.trays, strict=True)
        ):
            ours = filled.get(slot, 0)
            if ours and (self._trays[ours].slot != slot or self._trays[ours].place is not Place.RACK):
                ours = 0
            height = height_in(contents.tall, place)
            if number and (number != ours or height != self._trays[ours].height):
                self.stands(aisle, number, slot, uptime, height)
            elif ours and not number:
                self.is_missing(ours, uptime)

    def checksum(self, aisle: Aisle) -> int:
        standing = (
            (n, t) for n, t in self._trays.items() if t.aisle == aisle.number and t.place is Place.RACK
        )
        return checksum((number, tray.slot) for number, tray in standing if tray.slot)

    def _release(self, aisle: Aisle, number: int, height: int | None) -> Tray:
        """The tray, in this aisle and without a slot. One that we never heard of joins the last class."""
        if number not in self._trays:
            self._trays[number] = Tray(aisle.number, 1, max(aisle.zones), None, Place.OUT)
        self._unfill(number)
        tray = self._trays[number]
        tray.aisle, tray.height = aisle.number, height or tray.height
        return tray

    def _evict(self, number: int, uptime: float) -> None:
        self._unfill(number)
        if self._trays[number].place is Place.RACK:
            self._move(number, Place.MISSING, uptime)

    def _unfill(self, number: int) -> None:
        tray = self._trays[number]
        for part in tray.slot.span(tray.height) if tray.slot else ():
            del self._filled[tray.aisle][part]
        tray.slot = None

    def _move(self, number: int, place: Place, uptime: float) -> None:
        tray = self._trays[number]
        if place is not tray.place:
            if place is Place.MISSING:
                self.lost.append(number)
            elif tray.place is Place.MISSING:
                self.found.append(number)
            tray.place, tray.since = place, uptime


@dataclass(frozen=True, slots=True)
class Homecoming:
    """A tray as a storage policy sees it."""

    _record: Record
    _number: int
    abc: str
    in_top_class: bool
    home: Slot | None

    def open_slots(self, zone: str | None = None) -> list[Slot]:
        return self._record.open_slots(self._number, zone)
