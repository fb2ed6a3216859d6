"""What a crane and its picker should do next. Nothing here changes any state."""

from collections.abc import Sequence
from random import Random
from typing import Any

from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.control.orders import OrderBook
from twin.cells.miniload.control.record import Homecoming, Record
from twin.cells.miniload.policies import (
    ClosestOpen,
    Cycle,
    PickingPolicy,
    Retrieval,
    StoragePolicy,
    Strict,
)
from twin.cells.miniload.signals import PICK_POSITIONS, CraneStatus, Job, Pick, Position
from twin.cells.miniload.state import Aisle, MiniloadState
from twin.core.control import Control, Decision
from twin.planning.slotting.rack import STATION, Slot


class Dispatcher:
    def __init__(
        self,
        control: Control[MiniloadConfig, MiniloadState],
        record: Record,
        book: OrderBook,
        storage: StoragePolicy,
        picking: PickingPolicy,
    ) -> None:
        self._control, self._state = control, control.state
        self._record, self._book = record, book
        self._storage, self._picking = storage, picking

    def pick(self, aisle: Aisle, crane: CraneStatus) -> Decision | None:
        """Emergencies first; then the tray that came first, since the crane will be waiting for that."""
        leaving = aisle.job.store_tray if aisle.job else 0
        choices = [
            (position, waits[0])
            for position in _oldest_first(aisle)
            if (tray := crane.trays[position]) != leaving and (waits := self._book.waiting_for(tray))
        ]
        if not choices:
            return None
        position, wait = min(choices, key=lambda choice: choice[1].urgency[0])
        need = self._state.cartons[wait.order].needs[wait.line]
        number = aisle.pick_number + 1
        pick = Pick(aisle.number, number, int(position), wait.order, wait.line, need.sku, need.quantity)
        return Decision(pick, f"tray {need.tray} is at the station")

    def job(self, aisle: Aisle, crane: CraneStatus) -> Decision | None:
        """The first of the things that a crane can do, in order of merit, for which the rack has room."""
        vacant = [position for position in PICK_POSITIONS if not crane.trays[position]]
        finished = [
            position for position in _oldest_first(aisle) if self._is_finished(aisle, crane, position)
        ]
        if not (vacant or finished or crane.load or crane.infeed):
            return None
        retrievals = self._book.retrievals(aisle)
        options: list[tuple[Position | None, int]] = []
        if crane.load:
            options.append((Position.CRANE, vacant[0] if vacant else 0))
        else:
            if retrievals:
                options += [(None, position) for position in vacant]
                options += [(position, position) for position in finished]
            elif not self._state.waiting:  # Otherwise they can soon be stored on the way to a retrieval.
                options += [(position, 0) for position in finished]
            if crane.infeed:
                # Put-away takes turns with picking, and gives way to emergencies.
                later = aisle.just_put_away or (retrievals and self._is_emergency(retrievals[0]))
                options.insert(len(options) if later else 0, (Position.INFEED, vacant[0] if vacant else 0))
        for source, destination in options:
            if decision := self._cycle(aisle, crane, source, retrievals if destination else [], destination):
                return decision
        if crane.load and vacant:
            job = Job._make((aisle.number, crane.job + 1, 0, 0, *STATION, 0, *STATION, int(vacant[0])))
            return Decision(job, f"the rack is full: tray {crane.load} waits at the station")
        return None

    def _is_finished(self, aisle: Aisle, crane: CraneStatus, position: Position) -> bool:
        tray = crane.trays[position]
        in_use = aisle.pick is not None and aisle.pick.position == position
        return bool(tray) and not in_use and not self._book.waiting_for(tray)

    def _is_emergency(self, retrieval: Retrieval) -> bool:
        order = self._book.waiting_for(retrieval.tray)[0].order
        return self._state.cartons[order].priority > self._state.batch.lowest_priority

    def _cycle(
        self,
        aisle: Aisle,
        crane: CraneStatus,
        source: Position | None,
        retrievals: Sequence[Retrieval],
        destination: int,
    ) -> Decision | None:
        number = crane.job + 1
        tray = 0 if source is None else crane.trays[source]
        slots, where = self.slots(aisle, tray) if tray else ([crane.slot], "")
        if not slots:
            return None
        random = Random(hash((self._state.seed, aisle.number, number)))
        head = (aisle.number, number, tray, int(source or 0))
        if not retrievals:
            return Decision(Job._make((*head, *random.choice(slots), 0, *STATION, 0)), f"store in {where}")
        cycle = Cycle(self._record.rack, tuple(slots), tuple(retrievals), random)

        def is_legal(choice: Any) -> bool:
            slot, retrieval, reason = choice
            known = isinstance(slot, Slot) and isinstance(retrieval, Retrieval) and isinstance(reason, str)
            return known and slot in slots and retrieval in retrievals

        slot, fetch, why = self._control.consult(
            lambda: self._picking.choose(cycle),
            is_legal,
            lambda: Strict().choose(cycle),
            "one of the slots, one of the retrievals, and a reason",
        )
        store = slot if tray else STATION
        job = Job._make((*head, *store, fetch.tray, *fetch.slot, int(destination)))
        return Decision(job, f"{why}; store in {where}" if tray else why)

    def slots(self, aisle: Aisle, number: int) -> tuple[Sequence[Slot], str]:
        tray = self._state.trays[number]
        view = Homecoming(self._record, number, tray.abc, tray.abc == min(aisle.zones), tray.slot)

        def is_legal(choice: Any) -> bool:
            slots, reason = choice
            if not isinstance(slots, list | tuple) or not isinstance(reason, str):
                return False
            return self._record.all_fit(number, slots) if slots else not view.open_slots()

        choice: tuple[Sequence[Slot], str] = self._control.consult(
            lambda: self._storage.slots(view),
            is_legal,
            lambda: ClosestOpen().slots(view),
            "open slots that the tray fits, and a reason",
        )
        return choice


def _oldest_first(aisle: Aisle) -> tuple[Position, ...]:
    return PICK_POSITIONS if aisle.latest_position == Position.RIGHT else PICK_POSITIONS[::-1]
