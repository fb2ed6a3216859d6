"""The sorter's controller: it tracks totes, and answers each scan with a lane."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

from twin.cells.plugins import make_policy
from twin.cells.sorter import audit, waves
from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.lanes import SUSPECT_AFTER_REFUSALS, Lanes
from twin.cells.sorter.policies import POLICIES, Incidental, SorterOrder
from twin.cells.sorter.signals import (
    RECIRCULATE,
    REJECT,
    Close,
    Divert,
    Diverted,
    Merged,
    Outcome,
    Pick,
    Read,
    Scan,
    Staged,
    Wave,
)
from twin.cells.sorter.state import Doubt, Job, Lane, Passage, Place, SorterState, Tote, WaveRecord
from twin.core.control import (
    Alarm,
    Cancel,
    Cancelled,
    Cleared,
    Completed,
    Control,
    Decision,
    Gap,
    Held,
    Input,
    Submit,
    Tick,
    Timing,
)
from twin.core.signals import Message

_TIMING_EVERY = 16  # a sample of the passages is enough to see the belt drift


class SorterControl(Control[SorterConfig, SorterState]):
    """Also the view of the loop that policies are given."""

    def __init__(self, config: SorterConfig, state: SorterState) -> None:
        super().__init__(config, state)
        self._policy = make_policy(config.policy, POLICIES)
        self._reserve = getattr(self._policy, "reserve", None)
        self._stage = bool(getattr(self._policy, "reads_upstream", False))
        self._lanes = Lanes(config, state)
        self._unanswered = [tracked for tracked, passage in state.passages.items() if passage.lane is None]
        self._handlers: dict[type, Callable[[Any, float], None]] = {
            Staged: self._staged,
            Merged: self._merged,
            Scan: self._scanned,
            Diverted: self._diverted,
            Submit: self._submitted,
            Cancel: self._cancelled,
            Tick: self._audit,
            Gap: self._gap,
            Divert: self._divert,
            Pick: self._pick,
            Wave: self._wave,
            Close: self._close,
        }

    def observe(self, event: Input, now: float) -> None:
        if (handle := self._handlers.get(type(event))) is not None:
            handle(event, now)

    def commit(self, command: Message, now: float) -> None:
        self._handlers[type(command)](command, now)

    def propose(self, now: float) -> Iterator[Decision]:
        state = self.state
        for tracked in self._unanswered:
            yield self._route(tracked)
        for label, reason in state.to_close.items():
            yield Decision(Close(label), reason)
        for barcode in state.to_repick:
            job = state.jobs[state.totes[barcode].order]
            yield Decision(Pick(0, job.label, job.size, barcode), "the tote is missing")
        yield from waves.propose(self.config, state, self._stage, now)

    @property
    def hungry(self) -> bool:
        return not self.state.backlog

    @property
    def wake_at(self) -> float:
        return math.inf if self.state.audit_at is None else self.state.audit_at

    @property
    def synchronised(self) -> bool:
        return self.state.doubt is None

    @property
    def free_lanes(self) -> int:
        return len(self._lanes.free)

    @property
    def unassigned(self) -> list[Job]:
        forming = self.state.next_wave.number
        return [job for job in self.state.jobs.values() if not job.lane and job.wave != forming]

    def implied_by(self, report: Message) -> Message | None:
        if isinstance(report, Diverted) and report.outcome == Outcome.AS_ASKED:
            return Divert(report.tote, report.lane, 0)
        if isinstance(report, Merged) and (tote := self.state.totes.get(report.barcode)) is not None:
            return Wave(self.state.next_wave.number, True) if tote.place is Place.PICKED else None
        return None

    def kpis(self, now: float) -> dict[str, float]:
        state = self.state
        counts = asdict(state.counts)
        seconds = state.last_divert_at - (state.first_release_at or 0.0)
        per_hour = state.counts.sorted * 3600 / seconds if seconds > 0 else 0.0
        return {
            "late_decisions": counts.pop("late"),
            "throughput_ratio": per_hour * self.config.loop.gap_seconds / 3600,
            "totes_per_hour": per_hour,
            "totes_sorted": counts.pop("sorted"),
            **counts,
        }

    # Deciding

    def _route(self, tracked: int) -> Decision:
        state = self.state
        barcode = state.passages[tracked].barcode
        tote = state.totes.get(barcode)
        if tote is None or tote.place is not Place.SCANNED:
            why = "no read" if not barcode else "unknown barcode" if tote is None else "unexpected barcode"
            return Decision(Divert(tracked, REJECT, 0), why)
        job = state.jobs[tote.order]
        lane, reason = (job.lane, "its order's lane") if job.lane else self._assign(job)
        if lane:
            return Decision(Divert(tracked, lane, self._lanes.guard(lane, job)), reason)
        if state.to_evict:
            return Decision(Divert(tracked, REJECT, 0), "makes room in a stalled loop")
        return Decision(Divert(tracked, RECIRCULATE, 0), reason)

    def _assign(self, job: Job) -> tuple[int, str]:
        if not self._lanes.free:
            return RECIRCULATE, "no lane is free"
        if self.state.stalled:
            return self._lanes.best_free(), "first order at a free lane in a stall"
        if job.eligible_at is None:
            return RECIRCULATE, f"only {job.seen} of {job.size} totes are on the loop"
        admit, reason = self.consult(
            lambda: self._policy.admit(job, self), _is_verdict, lambda: Incidental().admit(job, self)
        )
        return self._lanes.best_free() if admit else RECIRCULATE, reason

    def _offer(self, lane: int) -> None:
        """Let a policy that reserves lanes keep one that has just become free."""
        if (reserve := self._reserve) is None or lane not in self._lanes.free or self.state.doubt:
            return
        waiting = [job for job in self.unassigned if job.eligible_at is not None]
        if waiting:
            choice: SorterOrder | None = self.consult(
                lambda: reserve(tuple(waiting)),
                lambda order: order is None or any(order is job for job in waiting),
                lambda: None,
            )
            if isinstance(choice, Job):
                self._lanes.claim(lane, choice)

    # Reports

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
        if job is not None and job.eligible_at is None and not self._must_be_complete(job):
            job.eligible_at = uptime
        if state.doubt is not None:
            self._settle_doubt(state.doubt, job, uptime)

    def _sight(self, barcode: str, place: Place, uptime: float) -> Job | None:
        state = self.state
        tote = state.totes.get(barcode)
        if tote is None or tote.place in (Place.PICKED, Place.DIVERTING):
            return None
        job = state.jobs[tote.order]
        if tote.place is Place.UPSTREAM:
            state.progress_at = uptime
        tote.place, tote.since = place, uptime
        if not tote.seen:
            tote.seen = True
            job.seen += 1
            if state.upstream and barcode in state.upstream:
                state.upstream.remove(barcode)
            if job.seen == job.size and self._must_be_complete(job):
                job.eligible_at = uptime
        return job

    def _must_be_complete(self, job: Job) -> bool:
        return self.config.completion == "enforced" and job.size <= self.config.loop.totes

    def _diverted(self, report: Diverted, now: float) -> None:
        state = self.state
        state.counts.late += report.outcome == Outcome.LATE
        if (passage := state.passages.get(report.tote)) is None:
            return
        if report.outcome == Outcome.AS_ASKED and report.tote % _TIMING_EVERY == 0:
            self._time(passage, report.lane, now)
        if report.outcome in (Outcome.LANE_FULL, Outcome.DIVERTER_FAILED) and self._is_lane(passage.lane):
            self._refused(passage.lane or 0, Outcome(report.outcome), now)
        self._end_passage(report.tote, report.lane, now)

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
            self.notices.append(Alarm("stray", f"tote {passage.barcode} entered lane {lane} unasked"))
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
        state.progress_at = state.uptime(now)
        if state.stalled:
            state.stalled = False
            self.notices.append(Cleared("stall"))
        lane = state.lanes[job.lane - 1]
        if lane.refusals:
            lane.refusals, lane.refusing_since = 0, None
            self.notices.append(Cleared(f"lane-{job.lane}"))
        if job.confirmed == job.size:
            self._end_job(job)
            self.notices.append(Completed(job.id))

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

    # Commands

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

    def _pick(self, command: Pick, now: float) -> None:
        state = self.state
        if command.wave:
            job = state.jobs.get(command.order) or self._from_backlog(command)
            waves.picked(state, job, command, now)
        elif (tote := state.totes.get(command.barcode)) is not None:
            self._repicked(command.barcode, tote, now)

    def _repicked(self, barcode: str, tote: Tote, now: float) -> None:
        state = self.state
        if barcode in state.to_repick:
            state.to_repick.remove(barcode)
        if tote.place not in (Place.PICKED, Place.DIVERTING):
            tote.place, tote.since = Place.UPSTREAM, state.uptime(now)
        tote.repicks += 1
        state.counts.repicked += 1

    def _from_backlog(self, pick: Pick) -> Job:
        backlog, doubt = self.state.backlog, self.state.doubt
        place = next((n for n, job in enumerate(backlog) if job.label == pick.order), None)
        if doubt is not None:
            # The incumbent dealt with the orders before this one while we were not looking.
            doubt.picks_match = place is not None
            for _ in range(len(backlog) if place is None else place):
                self.notices.append(Cancelled(backlog.popleft().id))
            place = place and 0
        if place is None:
            return Job(pick.order, pick.order, pick.totes)
        job = backlog[place]
        del backlog[place]
        return job

    def _wave(self, command: Wave, now: float) -> None:
        state = self.state
        if not command.release:
            state.next_wave.staged = True
            return
        if not state.unsent:
            state.progress_at = state.uptime(now)
        waves.released(state, command.wave, now)
        if state.audit_at is None or state.doubt is not None:
            state.audit_at = now + audit.AUDIT_SECONDS
        if state.doubt is not None and state.doubt.first_whole_wave is None:
            state.doubt.first_whole_wave = command.wave + 1

    def _close(self, command: Close, now: float) -> None:
        state = self.state
        reason = state.to_close.get(command.order, "the incumbent gave it up")
        if (job := state.jobs.get(command.order)) is None:
            return
        if job.label in state.next_wave.orders:
            state.next_wave.orders.remove(job.label)
            state.next_wave.totes -= job.size
        else:
            state.unsent -= job.size - job.sent
            state.latest_wave.had_lane += not job.had_lane and job.wave == state.latest_wave.number
        for barcode in job.barcodes:
            if barcode in state.totes and state.totes[barcode].order == job.label:
                self._forget_tote(barcode)
        self._end_job(job)
        self.notices.append(Held(job.id, reason))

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

    # Orders, time and gaps

    def _submitted(self, event: Submit, now: float) -> None:
        state = self.state
        for order in event.orders:
            try:
                job = waves.job_for(order, self.config)
            except ValueError as error:
                self.notices.append(Held(order.id, str(error)))
                continue
            if job.size == 0 or (job.size == 1 and self.config.bypass_singles):
                state.counts.bypassed += 1
                self.notices.append(Completed(order.id))
            elif job.label not in state.jobs:
                state.backlog.append(job)
        if any(order.priority for order in event.orders) or (state.backlog and state.backlog[0].priority < 0):
            state.backlog = deque(sorted(state.backlog, key=lambda job: -job.priority))

    def _cancelled(self, event: Cancel, now: float) -> None:
        if job := next((job for job in self.state.backlog if job.id == event.order), None):
            self.state.backlog.remove(job)
            self.notices.append(Cancelled(job.id))

    def _audit(self, _: Tick, now: float) -> None:
        config, state = self.config, self.state
        state.audit_at = now + audit.AUDIT_SECONDS if state.jobs or state.passages else None
        if state.stopped_at is not None:
            return
        uptime = state.uptime(now)
        for tracked, passage in list(state.passages.items()):
            if uptime - passage.since > config.missing_seconds:
                self._end_passage(tracked, RECIRCULATE, now)  # its confirmation was lost
        audit.find_missing(config, state, uptime)
        audit.find_dead_lanes(config, state, uptime)
        self.notices += audit.relieve_stall(config, state, uptime, bool(self._lanes.free))

    def _gap(self, event: Gap, now: float) -> None:
        state = self.state
        if not event.watching:
            return  # the audit finds whatever was lost
        self.notices += [Cancelled(job.id) for job in state.jobs.values()]
        for forgotten in (state.jobs, state.totes, state.passages, state.to_close):
            forgotten.clear()
        state.upstream, state.to_repick, state.unsent = [], [], 0
        state.lanes = [Lane() for _ in state.lanes]
        state.next_wave, state.latest_wave = WaveRecord(state.next_wave.number), WaveRecord(0)
        state.doubt = Doubt(stranger_at=state.uptime(now))
        self._lanes, self._unanswered = Lanes(self.config, state), []

    def _settle_doubt(self, doubt: Doubt, job: Job | None, uptime: float) -> None:
        """We know enough once all that is on the loop was picked under our eyes."""
        state, loop = self.state, self.config.loop
        if job is None:
            if state.passages[state.last_tracked].barcode:
                doubt.stranger_at = uptime
            return
        doubt.new_totes_arrived |= doubt.first_whole_wave is not None and job.wave >= doubt.first_whole_wave
        strangers_gone = uptime - doubt.stranger_at > loop.totes * loop.gap_seconds + loop.section3_seconds
        others_wait = any(other is not job and other.eligible_at is not None for other in self.unassigned)
        may_be_reserved = self._reserve is not None and self._lanes.free and others_wait
        if doubt.picks_match and doubt.new_totes_arrived and strangers_gone and not may_be_reserved:
            state.doubt = None


def _is_verdict(verdict: object) -> bool:
    return isinstance(verdict, tuple) and [type(part) for part in verdict] == [bool, str]
