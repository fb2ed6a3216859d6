"""Follows each tote from scanner to scanner and into its lane. It decides nothing."""

from abc import abstractmethod

from twin.cells.sorter import audit
from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.lanes import SUSPECT_AFTER_REFUSALS, Lanes
from twin.cells.sorter.signals import (
    RECIRCULATE,
    REJECT,
    Divert,
    Diverted,
    Merged,
    Outcome,
    Read,
    Scan,
    Staged,
)
from twin.cells.sorter.state import Job, Passage, Place, SorterState, Tote
from twin.core.control import Alarm, Cleared, Completed, Control, Timing

_TIMING_EVERY = 16  # a sample of the passages is enough to see the belt drift


class Tracker(Control[SorterConfig, SorterState]):
    """The half of the controller that keeps its beliefs about totes and lanes true."""

    def __init__(self, config: SorterConfig, state: SorterState) -> None:
        super().__init__(config, state)
        self._index()

    def _index(self) -> None:
        passages = self.state.passages
        self._lanes = Lanes(self.config, self.state)
        self._unanswered = [tracked for tracked, passage in passages.items() if passage.lane is None]

    @abstractmethod
    def _offer(self, lane: int) -> None:
        """The lane may just have become free."""

    # Scanners

    def _staged(self, report: Staged, now: float) -> None:
        state = self.state
        state.upstream_scans += 1
        if (tote := state.totes.get(report.barcode)) is not None and not tote.seen:
            state.jobs[tote.order].rank = state.upstream_scans
            state.upstream.append(report.barcode)

    def _merged(self, report: Merged, now: float) -> None:
        state = self.state
        uptime = state.uptime(now)
        if report.queued:
            state.queued_at = uptime
        else:
            state.queued_at, state.drained_at = None, uptime
        self._sight(report.barcode, Place.MERGED, uptime)
        self._note_read("1", report.barcode)

    def _scanned(self, report: Scan, now: float) -> None:
        state = self.state
        if report.tote == state.last_tracked or report.tote in state.passages:
            return  # a double read
        barcode = report.barcode if report.status == Read.GOOD else ""
        state.last_tracked, uptime = report.tote, state.uptime(now)
        state.passages[report.tote] = Passage(barcode, now, uptime)
        self._unanswered.append(report.tote)
        state.counts.passes += 1
        state.counts.no_reads += not barcode
        job = self._sight(barcode, Place.SCANNED, uptime)
        self._note_read("2", barcode)  # only now: a shadow may learn of an order from its first tote
        if job is not None and job.eligible_at is None and not self.config.needs_whole(job.size):
            job.eligible_at = uptime

    def _note_read(self, scanner: str, barcode: str) -> None:
        """With a blind scanner totes keep moving, through the reject lane and back, so no stall shows it."""
        state = self.state
        if not barcode or not (state.doubt or state.clearing):  # a newcomer knows no label
            self.notices += state.scanners.read(scanner, barcode, barcode in state.totes)

    def _sight(self, barcode: str, place: Place, uptime: float) -> Job | None:
        state = self.state
        tote = state.totes.get(barcode)
        if tote is None or tote.place in (Place.PICKED, Place.DIVERTING):
            return None
        job = state.jobs[tote.order]
        if tote.place is Place.UPSTREAM:
            state.progress_at = uptime
            if state.stalled:  # the queue may never be empty, but all that joined it earlier has come
                state.drained_at = max(state.drained_at, tote.since)
        elif tote.place is Place.MERGED and place is Place.SCANNED:
            state.belt_cleared_to = tote.since
        tote.place, tote.since = place, uptime
        if not tote.seen:
            tote.seen = True
            job.seen += 1
            if state.upstream and barcode in state.upstream:
                state.upstream.remove(barcode)
            if job.seen == job.size and self.config.needs_whole(job.size):
                job.eligible_at = uptime
        return job

    # Diverters

    def _divert(self, command: Divert, now: float) -> None:
        state = self.state
        passage = state.passages.get(command.tote)
        if passage is None or passage.lane is not None:
            return
        self._unanswered.remove(command.tote)
        passage.lane = command.lane
        if to_lane := self._is_lane(command.lane):
            state.lanes[command.lane - 1].inbound.append(command.tote)
        tote = state.totes.get(passage.barcode)
        if tote is None or tote.place is not Place.SCANNED:
            return
        if to_lane:
            job = state.jobs[tote.order]
            if job.lane != command.lane:
                self._lanes.claim(command.lane, job)
            tote.place = Place.DIVERTING
            self._lanes.send(job, passage)
            self._offer(command.lane)
        elif command.lane == REJECT and state.to_evict:
            state.to_evict -= 1

    def _diverted(self, report: Diverted, now: float) -> None:
        state = self.state
        state.counts.late += report.outcome == Outcome.LATE
        audit.note_answer(state, report.outcome == Outcome.LATE, state.uptime(now))
        if (passage := state.passages.get(report.tote)) is None:
            return
        if report.outcome == Outcome.AS_ASKED and report.tote % _TIMING_EVERY == 0:
            self._time(passage, report.lane, now)
        if report.outcome in (Outcome.LANE_FULL, Outcome.DIVERTER_FAILED) and self._is_lane(passage.lane):
            self._refused(passage.lane or 0, Outcome(report.outcome), now)
        if report.outcome == Outcome.NO_SUCH_LANE and self._is_lane(passage.lane):
            self._no_such_lane(passage.lane or 0)
        if report.outcome == Outcome.AS_ASKED and passage.lane is not None:
            exists = report.lane in (RECIRCULATE, REJECT) or self._is_lane(report.lane)
            self.notices += state.scanners.confirmed(passage.lane, report.lane, exists)
        self._end_passage(report.tote, report.lane, now)

    def _no_such_lane(self, number: int) -> None:
        if self._lanes.in_service(number):
            self.state.out_of_service.append(f"lane-{number}")
            self._lanes.review(number)
        text = f"the PLC has no lane {number}, though lanes = {self.config.lanes}; it is now out of service"
        self.notices.append(Alarm("mismatch", text))

    def _end_passage(self, tracked: int, lane: int, now: float) -> None:
        """``lane`` is where the tote really went."""
        state = self.state
        passage = state.passages[tracked]
        if passage.lane is None:
            self._unanswered.remove(tracked)
        elif self._is_lane(passage.lane):
            state.lanes[passage.lane - 1].inbound.remove(tracked)
        del state.passages[tracked]
        state.counts.rejected += lane == REJECT
        state.counts.recirculated += lane == RECIRCULATE
        if REJECT in (lane, passage.lane) or self._is_lane(lane):
            self.notices += state.scanners.left(not self._is_lane(lane))

        tote = state.totes.get(passage.barcode)
        if tote is None:
            return
        job = state.jobs[tote.order]
        if passage.counted and lane == passage.lane:
            self._sorted(job, passage, now)
            return
        if passage.counted:
            self._lanes.missed(job, passage)
        if self._is_lane(lane):
            text = f"tote {passage.barcode} entered lane {lane}, but was not sent there"
            self.notices.append(Alarm("stray", text))
        if tote.place is Place.DIVERTING and not self._is_lane(passage.lane):
            return  # this was a second tote with the same label
        if lane == REJECT:
            tote.place, tote.since = Place.UPSTREAM, state.uptime(now)
        elif tote.place is Place.DIVERTING:
            tote.place = Place.SCANNED

    def _sorted(self, job: Job, passage: Passage, now: float) -> None:
        state = self.state
        self._forget_tote(passage.barcode)
        job.confirmed += 1
        state.counts.sorted += 1
        state.last_divert_at = max(state.last_divert_at, passage.scanned_at)
        state.progress_at, state.late_lead = state.uptime(now), 0
        if state.stalled:
            state.stalled = False
            self.notices.append(Cleared("stall"))
        lane = state.lanes[job.lane - 1]
        if lane.refusals:
            lane.refusals, lane.refusing_since = 0, None
            self.notices.append(Cleared(f"lane-{job.lane}"))
        if job.confirmed == job.size:
            completed = Completed(job.id, f"lane {job.lane}")
            self._end_job(job)
            self.notices.append(completed)

    def _refused(self, number: int, outcome: Outcome, now: float) -> None:
        lane = self.state.lanes[number - 1]
        self.state.counts.refused += 1
        lane.refusals += 1
        if lane.refusing_since is None:
            lane.refusing_since = self.state.uptime(now)
        if lane.refusals == SUSPECT_AFTER_REFUSALS:
            trouble = "is full" if outcome is Outcome.LANE_FULL else "has a failing diverter"
            self.notices.append(Alarm(f"lane-{number}", f"lane {number} {trouble}"))

    def _time(self, passage: Passage, lane: int, now: float) -> None:
        if self._is_lane(lane):
            predicted = self.config.diverter_seconds(lane)
            self.notices.append(Timing("belt", predicted, now - passage.scanned_at))

    def _is_lane(self, lane: int | None) -> bool:
        return lane is not None and 1 <= lane <= len(self.state.lanes)

    # Totes and orders that leave

    def _repicked(self, barcode: str, tote: Tote, now: float) -> None:
        state = self.state
        if barcode in state.to_repick:
            state.to_repick.remove(barcode)
        if tote.place not in (Place.PICKED, Place.DIVERTING):
            tote.place, tote.since = Place.UPSTREAM, state.uptime(now)
        tote.repicks += 1
        state.counts.repicked += 1

    def _forget_tote(self, barcode: str) -> None:
        state = self.state
        if not state.totes.pop(barcode).seen and barcode in state.upstream:
            state.upstream.remove(barcode)
        if barcode in state.to_repick:
            state.to_repick.remove(barcode)

    def _end_job(self, job: Job) -> None:
        lane, was_free = job.lane, job.lane in self._lanes.free
        self._lanes.vacate(job)
        del self.state.jobs[job.label]
        self.state.to_close.pop(job.label, None)
        if not was_free:
            self._offer(lane)
