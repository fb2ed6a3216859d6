"""Holds the miniload's controller to its batches, and finds idle cranes and needless trips."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

from twin.cells.conduct import Conduct
from twin.cells.miniload.model import MiniloadModel
from twin.cells.miniload.policies import DEFAULT_BATCH_LINES, PICKING
from twin.cells.miniload.signals import (
    PICK_POSITIONS,
    Close,
    Contents,
    CraneStatus,
    Fault,
    Job,
    Open,
    Pick,
    Picked,
    Position,
    Received,
    Survey,
)


@dataclass(slots=True)
class _Carton:
    opened_at: float
    batch: int
    picked_at: float = 0.0
    found_nothing: bool = False


@dataclass(slots=True)
class _Place:
    """A pick position. ``fetched_at`` is when its tray was sent for, until the first pick from it."""

    tray: int = 0
    came_at: float = 0.0
    used_at: float = 0.0
    fetched_at: float | None = None
    passed_over_at: float = 0.0  # when the picker was last sent to a tray that had come later


@dataclass(slots=True)
class _Aisle:
    """``free_at`` is when the crane last came to rest, or had news there; None while it is at work."""

    job: Job | None = None
    job_at: float = 0.0
    free_at: float | None = None
    pick: int = 0
    picker_free_at: float | None = 0.0
    places: dict[int, _Place] = field(default_factory=lambda: {each: _Place() for each in PICK_POSITIONS})
    latest_fetch: tuple[float, int] = (0.0, 0)  # when, and for which batch


class MiniloadConduct(Conduct[MiniloadModel]):
    alarm_causes: ClassVar = {
        "aisle": (),
        "crane-refused": (),
        "crane-drive": ("crane-fault",),
        "slot-blocked": ("slot-empty", "slot-occupied"),
        "tray-missing": ("slot-empty", "slot-occupied"),
    }

    def __init__(self, model: MiniloadModel, leeway_seconds: float) -> None:
        super().__init__(model, leeway_seconds)
        config = model.config
        built_in = PICKING.get(config.picking)
        self._batch_lines = config.batch_lines or (
            getattr(built_in, "batch_lines", DEFAULT_BATCH_LINES) if built_in else None
        )
        self._aisles = {number: _Aisle() for number in model.cranes}
        self._cartons: dict[str, _Carton] = {}
        self._sent_back: dict[int, float] = {}
        self._missing: dict[int, float] = {}  # the trays that were not in their slots, until one is fetched
        self._batch = self._place = self._lines = 0
        self._batch_at = self._orders_at = 0.0
        self._upset_at = -math.inf  # when lines may last have been given up, or sent to other trays
        self._overfull_at = -math.inf
        self.handlers |= {
            Open: self._open,
            Close: self._close,
            Job: self._job,
            Pick: self._pick,
            Survey: self._survey,
            Picked: self._picked,
            CraneStatus: self._status,
            Contents: self._news,
            Received: self._news,
        }

    def ready_since(self) -> float | None:
        times = [at for aisle in self._aisles.values() for at in (aisle.free_at, aisle.picker_free_at)]
        if None in times or self.model.is_overfull():
            return None
        return max(self._orders_at, *filter(None, times), 0.0)

    # Orders

    def _open(self, command: Open, now: float) -> None:
        if command.order in self._cartons:
            self.repeated(command)
            return
        self._cartons[command.order], self._orders_at = _Carton(now, command.batch), now
        joins, limit = command.batch == self._batch, self._batch_lines
        if self._batch and not joins:
            self.count("batch", command.batch, self._batch + 1, self._batch_at)
        self.count("order of the batch", command.place, self._place + 1 if joins else 1, self._batch_at)
        if (
            limit
            and self._lines
            and (self._lines >= limit if joins else self._lines < limit and self.never_short)
        ):
            what = f"got order {command.order}" if joins else "was closed"
            detail = f"batch {self._batch} had {self._lines} lines, and {what}; batch_lines is {limit}"
            self.lapse("setting", detail, self._batch_at, plain=True)
        if not joins:
            self._batch, self._batch_at, self._lines = command.batch, now, 0
        self._place, self._lines = command.place, self._lines + command.lines

    def _close(self, command: Close, now: float) -> None:
        self._orders_at = now
        if (carton := self._cartons.pop(command.order, None)) is None:
            self.repeated(command)
        elif command.complete:
            self.prompt(command, carton.picked_at, carton.opened_at)
        else:
            self._upset_at = now
            seconds = self.model.config.missing_seconds
            waited = now - min(self._missing.values(), default=now) > seconds - self.early_seconds
            if self.model.stocked or self.model.is_overfull():
                self._overfull_at = now
            if not (carton.found_nothing or waited or self._overfull_at > carton.opened_at):
                detail = (
                    f"order {command.order} was given up, and no tray was empty or missing for {seconds:g} s"
                )
                self.lapse("needless", detail, carton.opened_at, now, plain=True)

    def _survey(self, command: Survey, now: float) -> None:
        self.lapse("needless", f'"{command}" came, though no message was lost')

    # Cranes

    def _job(self, job: Job, now: float) -> None:
        if (aisle := self._aisles.get(job.aisle)) is None:
            return
        if job.number == (latest := aisle.job.number if aisle.job else 0):
            self.repeated(job)
            return
        self.count(f"crane {job.aisle}: job", job.number, latest + 1, aisle.job_at if latest else now)
        if not job.store_tray:
            self.blank(job, job.source, *job.store_slot)
        if not job.fetch_tray:
            self.blank(job, *job.fetch_slot, job.store_tray and job.destination)
        place = aisle.places.get(job.source) if job.store_tray else None
        if aisle.free_at is not None:
            due = max(aisle.free_at, self._orders_at, self._upset_at, place.used_at if place else 0.0)
            self.prompt(job, due, plain=True)
        if place is not None:
            self._sent_back[job.store_tray] = now
            if place.fetched_at is not None and place.fetched_at > self._upset_at:
                detail = f"tray {job.store_tray} was fetched, and sent back with nothing picked from it"
                self.lapse("needless", detail, place.fetched_at)
        aisle.job, aisle.job_at, aisle.free_at = job, now, None

    def _status(self, status: CraneStatus, now: float) -> None:
        aisle = self._aisles[status.aisle]
        aisle.free_at = now if status.job_over and not status.drive_fault else None
        job = aisle.job
        if status.fault:
            self._upset_at = now
            if status.fault == Fault.SLOT_EMPTY and job is not None:
                self._missing.setdefault(job.fetch_tray, now)
        for position, tray in ((Position.LEFT, status.left), (Position.RIGHT, status.right)):
            if (place := aisle.places[position]).tray != tray:
                place.tray, place.came_at, place.fetched_at = tray, now, None
                if job is not None and job.fetch_tray == tray and self._missing.pop(tray, None) is None:
                    place.fetched_at = aisle.job_at

    def _news(self, report: Contents | Received, now: float) -> None:
        if (aisle := self._aisles[report.aisle]).free_at is not None:
            aisle.free_at = now

    # Pickers

    def _pick(self, pick: Pick, now: float) -> None:
        aisle, carton = self._aisles.get(pick.aisle), self._cartons.get(pick.order)
        if aisle is None or carton is None or (place := aisle.places.get(pick.position)) is None:
            return
        if pick.number == aisle.pick:
            self.repeated(pick)
            return
        self.count(f"station {pick.aisle}: pick", pick.number, aisle.pick + 1, aisle.picker_free_at or now)
        if aisle.picker_free_at is not None:
            due = max(aisle.picker_free_at, place.came_at, carton.opened_at, self._upset_at)
            self.prompt(pick, due)
        if place.fetched_at is not None and carton.opened_at > self._upset_at:
            self._judge_fetch(aisle, place.tray, place.fetched_at, pick, carton)
        if place.passed_over_at > max(place.came_at, carton.opened_at) > self._upset_at:
            detail = f"picker {pick.aisle} was sent to a later tray while tray {place.tray} held the crane up"
            self.lapse("sequence", detail, min(place.came_at, carton.opened_at), place.passed_over_at, True)
        for other in aisle.places.values():
            if other.came_at < place.came_at:
                other.passed_over_at = now
        aisle.pick, aisle.picker_free_at, place.fetched_at = pick.number, None, None

    def _judge_fetch(self, aisle: _Aisle, tray: int, fetched_at: float, pick: Pick, carton: _Carton) -> None:
        """The first pick from a tray shows what it was fetched for."""
        if self._sent_back.get(tray, 0.0) > carton.opened_at:
            detail = f"tray {tray} was sent back and fetched again, while order {pick.order} waited for it"
            self.lapse("needless", detail, carton.opened_at)
        (before_at, before), aisle.latest_fetch = aisle.latest_fetch, (fetched_at, carton.batch)
        if before_at < fetched_at and before > carton.batch:
            detail = f"crane {pick.aisle} fetched for batch {before} before it had done batch {carton.batch}"
            self.lapse("sequence", detail, carton.opened_at, plain=True)

    def _picked(self, report: Picked, now: float) -> None:
        aisle = self._aisles[report.aisle]
        if report.number == aisle.pick:
            aisle.picker_free_at = now
        if (place := aisle.places.get(report.position)) is not None:
            place.used_at = now
        if (carton := self._cartons.get(report.order)) is not None:
            carton.picked_at = now
            if not report.taken:
                carton.found_nothing, self._upset_at = True, now
