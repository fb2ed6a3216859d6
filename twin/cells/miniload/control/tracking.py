"""Follows each crane through its job: what that means for the stock record, and how long each step took."""

from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.control.alarms import Alarms
from twin.cells.miniload.control.record import Record
from twin.cells.miniload.signals import (
    PICK_POSITIONS,
    CraneStatus,
    Fault,
    Job,
    JobTaken,
    Position,
    Step,
    height_in,
)
from twin.cells.miniload.state import Aisle, MiniloadState, Place
from twin.core.control import Control, Timing

_ARRIVALS = (Step.AT_STORAGE, Step.AT_RETRIEVAL, Step.AT_STATION)


class CraneTracker:
    """Any one status is enough to catch up: its step implies the steps before it."""

    def __init__(
        self, control: Control[MiniloadConfig, MiniloadState], record: Record, alarms: Alarms
    ) -> None:
        self._control, self._state = control, control.state
        self._record, self._alarms = record, alarms

    def job_taken(self, aisle: Aisle, report: JobTaken, now: float) -> None:
        aisle.job_began_at, aisle.between_seconds = self._state.uptime(now), 0.0

    def status(self, aisle: Aisle, report: CraneStatus, now: float) -> None:
        uptime, before = self._state.uptime(now), aisle.crane
        aisle.crane, aisle.crane_heard_at = report, uptime
        self._alarms.clear(f"crane-silent-{aisle.number}")
        if before is None:
            self._alarms.clear(f"mismatch-{aisle.number}")
        if report.drive_fault:
            self._alarms.sound(f"crane-drive-{aisle.number}", f"crane {aisle.number} has a drive fault")
        else:
            self._alarms.clear(f"crane-drive-{aisle.number}")
        if aisle.job and aisle.job.number < report.job:
            aisle.job = None  # the journal has lost the jobs that came after it
        job = aisle.job if aisle.job and aisle.job.number == report.job else None
        last_step = before.step if before and before.job == report.job else Step.TAKEN
        stepped = report.step > last_step
        if stepped and before and before.job == report.job and not report.drive_fault:
            self._time(aisle, before, report, now)
        aisle.step_began_at = now if stepped and not report.drive_fault else None
        if stepped:
            self._follow_slots(aisle, report, job, last_step, uptime)
        self._follow_positions(aisle, before, report, uptime)
        if job is not None and report.job_over:
            self._end_job(aisle, job, report, uptime)

    def _follow_slots(
        self, aisle: Aisle, report: CraneStatus, job: Job | None, last_step: int, uptime: float
    ) -> None:
        if report.step == Step.STORED and report.in_slot:
            self._record.stands(aisle, report.in_slot, report.slot, uptime)
        elif job is not None and job.store_tray and last_step < Step.STORED <= report.step:
            self._record.stands(aisle, job.store_tray, job.store_slot, uptime)  # that report was missed
        if report.step == Step.RETRIEVED and report.load:
            self._record.stands(aisle, report.load, report.slot, uptime)  # so that its slot is kept for it

    def _follow_positions(
        self, aisle: Aisle, before: CraneStatus | None, report: CraneStatus, uptime: float
    ) -> None:
        for position, tray in enumerate(report.trays):
            if not tray:
                continue
            place = Place.INFEED if position == Position.INFEED else Place.OUT
            self._record.is_out(aisle, tray, place, height_in(report.tall, position), uptime)
            if position in PICK_POSITIONS and before is not None and before.trays[position] != tray:
                aisle.latest_position = position

    def _end_job(self, aisle: Aisle, job: Job, report: CraneStatus, uptime: float) -> None:
        state, counts = self._state, self._state.counts
        aisle.job = None
        if report.fault in (Fault.SLOT_EMPTY, Fault.SLOT_OCCUPIED):
            counts.slot_faults += 1
            self._reconcile(aisle, job, report, uptime)
        elif report.fault:
            aisle.resting = True
            self._alarms.sound(
                f"crane-refused-{aisle.number}", f"crane {aisle.number} refused job {job.number}"
            )
        else:
            self._alarms.clear(f"crane-refused-{aisle.number}")
            counts.trays_fetched += bool(job.fetch_tray)
            counts.putaways += aisle.just_put_away
            if not (job.store_tray and job.fetch_tray):
                counts.single_cycles += 1
            elif aisle.job_began_at is not None and job.source != Position.CRANE:
                counts.dual_cycles += 1
                state.dual_seconds += uptime - aisle.job_began_at
                state.between_seconds += aisle.between_seconds

    def _reconcile(self, aisle: Aisle, job: Job, report: CraneStatus, uptime: float) -> None:
        """Believe the crane's sensors over our record."""
        if report.fault == Fault.SLOT_EMPTY and job.fetch_tray in self._state.trays:
            self._record.is_missing(job.fetch_tray, uptime)
        if report.in_slot:
            self._record.stands(aisle, report.in_slot, report.slot, uptime)
        if report.fault == Fault.SLOT_OCCUPIED and self._record.all_fit(job.store_tray, [job.store_slot]):
            self._record.is_blocked(aisle, job.store_slot, uptime)
            text = f"something without a label blocks slot {job.store_slot} of aisle {aisle.number}"
            self._alarms.sound(f"slot-blocked-{aisle.number}", text)

    def _time(self, aisle: Aisle, before: CraneStatus, report: CraneStatus, now: float) -> None:
        if aisle.step_began_at is None:
            return
        seconds, rack, notices = now - aisle.step_began_at, self._record.rack, self._control.notices
        if report.step == Step.AT_RETRIEVAL:
            aisle.between_seconds = seconds
        if report.step in (Step.STORED, Step.RETRIEVED):
            notices.append(Timing(f"fork-{aisle.number}", self._control.config.handling_seconds, seconds))
        elif report.step in _ARRIVALS and (predicted := rack.seconds(before.slot, report.slot)):
            distances = rack.distances_m(before.slot, report.slot)
            notices.append(Timing(f"crane-{aisle.number}", predicted, seconds, distances))
