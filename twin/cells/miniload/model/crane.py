"""One aisle's crane and the positions of its station, with their PLC logic."""

from collections import deque
from random import Random
from typing import NamedTuple

from twin.cells.machine import Machine
from twin.cells.miniload.checks import MiniloadChecks
from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.model.shelves import Shelves
from twin.cells.miniload.signals import (
    PICK_POSITIONS,
    CraneStatus,
    Fault,
    Job,
    JobTaken,
    Position,
    Step,
    tall_bits,
)
from twin.cells.motion import Steps
from twin.planning.slotting.rack import STATION, Rack, Slot

# The slot table is reported bit by bit, so that an observer comes to know all of it without asking.
_WINDOWS_PER_HANDLING = 2


class Mishap(NamedTuple):
    """A tray that someone will turn out to have moved, and how long it takes until that is booked."""

    seconds: float
    random: Random


class Crane:
    """``trays`` is indexed by :class:`Position`."""

    def __init__(
        self,
        aisle: int,
        machine: Machine[MiniloadConfig],
        checks: MiniloadChecks,
        rack: Rack,
        heights: dict[int, int],
    ) -> None:
        self.aisle = aisle
        self.shelves = Shelves(aisle, rack, heights)
        self.trays = [0, 0, 0, 0]
        self.empty_slots: deque[Mishap] = deque(maxlen=4)
        self.occupied_slots: deque[Random] = deque(maxlen=4)
        self._machine, self._checks, self._rack, self._heights = machine, checks, rack, heights
        self._at = STATION
        self._job, self._step, self._fault, self._in_slot = 0, Step.DONE, Fault.NONE, 0
        self._drive_faults = 0
        self._repaired = machine.env.event()

    def report(self) -> None:
        state = (self._job, int(self._step), int(self._fault), self._drive_faults > 0)
        tall = tall_bits(self._heights.get(tray, 0) for tray in self.trays)
        self._machine.report(
            CraneStatus._make((self.aisle, *state, *self._at, self._in_slot, *self.trays, tall))
        )

    def take(self, job: Job) -> None:
        if job.number == self._job:
            self.report()
        elif job.number < self._job:
            self._checks.job_came_again(job, self._job)
        elif self._step != Step.DONE and not self._fault:
            self._checks.job_is_impossible(job, f"it is still at job {self._job}")
        else:
            self._job, self._step, self._fault, self._in_slot = job.number, Step.TAKEN, Fault.NONE, 0
            self._machine.report(JobTaken(*job))
            if objection := self._objection(job):
                self._checks.job_is_impossible(job, objection)
                self._end(Fault.REFUSED)
            else:
                self._machine.env.process(self._run(job))

    def break_down(self, seconds: float) -> None:
        """The crane finishes the movement that it is making, and starts no other."""
        self._drive_faults += 1
        self._machine.repair_after(seconds, self._repair)
        self.report()

    def _repair(self) -> None:
        self._drive_faults -= 1
        if not self._drive_faults:
            self._repaired.succeed()
            self._repaired = self._machine.env.event()
            self.report()

    def _objection(self, job: Job) -> str:
        if job.store_tray:
            if job.source not in list(Position) or self.trays[job.source] != job.store_tray:
                return f"tray {job.store_tray} is not at position {job.source}"
            if not all(map(self._rack.holds, job.store_slot.span(self._heights[job.store_tray]))):
                return f"slot {job.store_slot} is out of reach"
        load = self.trays[Position.CRANE]
        if not (job.store_tray or job.fetch_tray or load):
            return "there is nothing to store, retrieve or set down"
        if (job.store_tray or job.fetch_tray) and load not in (0, job.store_tray):
            return f"it still carries tray {load}"
        if job.store_tray and not job.fetch_tray:
            return ""
        if job.fetch_tray and not self._rack.holds(job.fetch_slot):
            return f"slot {job.fetch_slot} is out of reach"
        if job.destination not in PICK_POSITIONS or self.trays[job.destination] not in (0, job.store_tray):
            return f"position {job.destination} cannot take a tray"
        return ""

    def _run(self, job: Job) -> Steps:
        if job.store_tray:
            yield from self._store(job)
        if job.fetch_tray and not self._fault:
            yield from self._retrieve(job)
        if self._fault:
            return
        yield from self._move(STATION)
        self._reached(Step.AT_STATION)
        if self.trays[Position.CRANE]:
            yield from self._handle()
            self.trays[job.destination], self.trays[Position.CRANE] = self.trays[Position.CRANE], 0
        self._reached(Step.DONE)

    def _store(self, job: Job) -> Steps:
        tray, slot, shelves = job.store_tray, job.store_slot, self.shelves
        height = self._heights[tray]
        if job.source != Position.CRANE:
            yield from self._move(STATION)
            yield from self._handle()
            self.trays[Position.CRANE], self.trays[job.source] = tray, 0
            self._reached(Step.LIFTED)
        yield from self._move(slot)
        self._reached(Step.AT_STORAGE)
        if self.occupied_slots and not shelves.occupant(slot, height):
            self._put_another_tray_in(slot, height, self.occupied_slots.popleft())
        if occupant := shelves.occupant(slot, height):
            if not shelves.was_disturbed(slot, height):
                self._checks.found_occupied(job, occupant)
            self._read_label(occupant)
            self._end(Fault.SLOT_OCCUPIED)
            return
        yield from self._handle()
        shelves.store(tray, slot)
        self.trays[Position.CRANE] = 0
        self._reached(Step.STORED, in_slot=tray)
        self._report_contents()

    def _retrieve(self, job: Job) -> Steps:
        tray, slot, shelves = job.fetch_tray, job.fetch_slot, self.shelves
        yield from self._move(slot)
        self._reached(Step.AT_RETRIEVAL)
        if self.empty_slots and shelves.slot_of.get(tray) == slot:
            mishap = self.empty_slots.popleft()
            if shelves.misplace(tray, mishap.random):
                self._book_later(tray, mishap.seconds)
        if shelves.slot_of.get(tray) != slot:
            if not shelves.was_disturbed(slot):
                self._checks.found_empty(job)
            shelves.book_as_absent(tray, slot)
            if occupant := shelves.occupant(slot):
                self._read_label(occupant)
            self._end(Fault.SLOT_EMPTY)
            return
        yield from self._handle()
        shelves.retrieve(tray)
        self.trays[Position.CRANE] = tray
        self._reached(Step.RETRIEVED)
        self._report_contents()

    def _move(self, slot: Slot) -> Steps:
        yield from self._work(self._rack.seconds(self._at, slot))
        self._at = slot

    def _handle(self) -> Steps:
        return self._work(self._machine.config.handling_seconds)

    def _work(self, seconds: float) -> Steps:
        while self._drive_faults:
            yield self._repaired
        if seconds:
            yield self._machine.motion.timeout(seconds)

    def _reached(self, step: Step, in_slot: int = 0) -> None:
        self._step, self._in_slot = step, in_slot
        self.report()

    def _end(self, fault: Fault) -> None:
        self._fault = fault
        self.report()

    def _read_label(self, tray: int) -> None:
        """A tall tray has its label in its lower slot."""
        self._at, self._in_slot = self.shelves.slot_of[tray], tray
        self.shelves.book(tray)

    def _report_contents(self) -> None:
        for _ in range(_WINDOWS_PER_HANDLING):
            self._machine.report(self.shelves.next_contents())

    def _put_another_tray_in(self, slot: Slot, height: int, random: Random) -> None:
        if others := [tray for tray in self.shelves.slot_of if self._heights[tray] == height]:
            self.shelves.move_by_hand(random.choice(others), slot)

    def _book_later(self, tray: int, seconds: float) -> None:
        def book() -> None:
            for slot in self.shelves.book(tray):
                self._machine.report(self.shelves.contents(slot))

        self._machine.repair_after(seconds, book)
