"""The sorter's controller: it takes orders in, sends waves, and answers each scan with a lane."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

from twin.cells.plugins import is_verdict, make_policy, optional_part
from twin.cells.queues import enqueue
from twin.cells.sorter import audit, joining, waves
from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.lanes import none_free
from twin.cells.sorter.policies import POLICIES, Incidental, ReadsUpstream, ReservesLanes, SorterOrder
from twin.cells.sorter.service import Serviced
from twin.cells.sorter.signals import (
    RECIRCULATE,
    REJECT,
    Close,
    Divert,
    Diverted,
    Merged,
    Outcome,
    Pick,
    Scan,
    Staged,
    Wave,
    tote_named,
    way_to,
)
from twin.cells.sorter.state import Job, Passage, Place, SorterState
from twin.cells.sorter.view import LoopView
from twin.core.control import (
    Cancel,
    Cancelled,
    Completed,
    Decision,
    Gap,
    Held,
    Input,
    Output,
    Submit,
    Tick,
    is_report,
)
from twin.core.durations import per_hour
from twin.core.operable import Service
from twin.core.signals import Message


class SorterControl(Serviced):
    def __init__(self, config: SorterConfig, state: SorterState) -> None:
        super().__init__(config, state)
        self._policy = make_policy(config.policy, POLICIES)
        self._reserver = optional_part(self._policy, ReservesLanes)
        upstream = optional_part(self._policy, ReadsUpstream)
        self._stage = upstream is not None and bool(upstream.reads_upstream)
        self._handlers: dict[type, Callable[[Any, float], None]] = {
            Staged: self._staged,
            Merged: self._merged,
            Scan: self._scanned,
            Diverted: self._diverted,
            Submit: self._submitted,
            Cancel: self._cancelled,
            Tick: self._audit,
            Gap: self._gap,
            Service: self._service,
            Divert: self._divert,
            Pick: self._pick,
            Wave: self._wave,
            Close: self._close,
        }

    def observe(self, event: Input, now: float) -> None:
        if is_report(event):
            self.state.reported_at = now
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
        yield from waves.propose(self.config, state, self._stage)

    @property
    def hungry(self) -> bool:
        return not self.state.backlog

    @property
    def wake_at(self) -> float:
        return math.inf if self.state.audit_at is None else self.state.audit_at

    @property
    def synchronised(self) -> bool:
        return self.state.doubt is None

    def implied_by(self, report: Message) -> Message | None:
        if isinstance(report, Diverted) and report.outcome == Outcome.AS_ASKED:
            return Divert(report.tote, report.lane, 0)
        if isinstance(report, Merged) and (tote := self.state.totes.get(report.barcode)) is not None:
            return Wave(self.state.next_wave.number, True) if tote.place is Place.PICKED else None
        return None

    @property
    def output(self) -> Output:
        return Output(self.state.counts.sorted, "totes", self.state.last_divert_at)

    def kpis(self, now: float) -> dict[str, float]:
        state = self.state
        counts = asdict(state.counts)
        seconds = now - (state.first_release_at or 0.0)
        totes_per_hour = per_hour(state.counts.sorted, seconds)
        return {
            "late_decisions": counts.pop("late"),
            "throughput_ratio": totes_per_hour * self.config.loop.gap_seconds / 3600,
            "totes_per_hour": totes_per_hour,
            "totes_sorted": counts.pop("sorted"),
            **counts,
        }

    def words(self, command: Message) -> str:
        if isinstance(command, Divert) and (passage := self.state.passages.get(command.tote)):
            return f"send {tote_named(passage.barcode)} {way_to(command.lane)}"
        return str(command)

    # Deciding

    def _route(self, tracked: int) -> Decision:
        state = self.state
        barcode = state.passages[tracked].barcode
        tote = state.totes.get(barcode)
        if tote is None or tote.place is not Place.SCANNED:
            why = (
                "no read"
                if not barcode
                else "unknown barcode"
                if tote is None
                else "a tote with this barcode should be somewhere else"
            )
            return Decision(Divert(tracked, REJECT, 0), why)
        job = state.jobs[tote.order]
        if job.lane and not job.confirmed and not self._lanes.in_service(job.lane):
            return Decision(Divert(tracked, RECIRCULATE, 0), f"lane {job.lane} is out of service")
        lane, reason = (job.lane, "its order's lane") if job.lane else self._assign(job)
        if lane:
            return Decision(Divert(tracked, lane, self._lanes.guard(lane, job)), reason)
        if state.to_evict:
            return Decision(Divert(tracked, REJECT, 0), "makes room in a stalled loop")
        return Decision(Divert(tracked, RECIRCULATE, 0), reason)

    def _assign(self, job: Job) -> tuple[int, str]:
        if not self._lanes.free:
            return RECIRCULATE, none_free(self._lanes.kept() if self._reserver else {})
        if self.state.stalled:
            return self._lanes.best_free(), "the loop has stalled, so any order may take a free lane"
        if job.eligible_at is None:
            return RECIRCULATE, f"only {job.seen} of {job.size} totes are on the loop"
        view = LoopView(self.config, self.state, len(self._lanes.free), self._scan_of(job))
        admit, reason = self.consult(
            lambda: self._policy.admit(job, view), is_verdict, lambda: Incidental().admit(job, view)
        )
        return self._lanes.best_free() if admit else RECIRCULATE, reason

    def _scan_of(self, job: Job) -> Passage:
        """The order's oldest scan that has no answer yet."""
        passages, totes = self.state.passages, self.state.totes
        scans = (passages[tracked] for tracked in self._unanswered)
        return next(
            scan for scan in scans if scan.barcode in totes and totes[scan.barcode].order == job.label
        )

    def _offer(self, lane: int) -> None:
        """Let a policy that reserves lanes keep one that has just become free."""
        if (reserver := self._reserver) is None or lane not in self._lanes.free or self.state.doubt:
            return
        waiting = [job for job in waves.unassigned(self.state) if job.eligible_at is not None]
        if waiting:
            choice: SorterOrder | None = self.consult(
                lambda: reserver.reserve(tuple(waiting)),
                lambda order: order is None or any(order is job for job in waiting),
                lambda: None,
                "one of the waiting orders, or None",
            )
            if isinstance(choice, Job):
                self._lanes.claim(lane, choice)

    # Picks, waves and orders given up

    def _pick(self, command: Pick, now: float) -> None:
        state = self.state
        if command.wave:
            job = state.jobs.get(command.order) or self._from_backlog(command)
            waves.picked(state, job, command, now)
        elif (tote := state.totes.get(command.barcode)) is not None:
            self._repicked(command.barcode, tote, now)

    def _from_backlog(self, pick: Pick) -> Job:
        state = self.state
        if state.doubt is not None:
            self.notices += joining.skip_to(state, state.doubt, pick)
        for place, job in enumerate(state.backlog):
            if job.label == pick.order:
                del state.backlog[place]
                return job
        return Job(pick.order, pick.order, pick.totes)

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
            state.to_close.pop(command.order, None)
            return
        held = Held(job.id, reason, self._tally(job, state.uptime(now)))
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
        self.notices.append(held)

    # Orders, time and gaps

    def _submitted(self, event: Submit, now: float) -> None:
        state, jobs = self.state, []
        for order in event.orders:
            try:
                job = waves.job_for(order, self.config)
            except ValueError as error:
                self.notices.append(Held(order.id, str(error)))
                continue
            if job.size == 0 or (job.size == 1 and self.config.bypass_singles and order.attempt == 1):
                state.counts.bypassed += 1
                self.notices.append(Completed(order.id, "straight to packing"))
            elif job.label not in state.jobs:
                jobs.append(job)
        enqueue(state.backlog, jobs, lambda job: -job.priority)

    def _cancelled(self, event: Cancel, now: float) -> None:
        if job := next((job for job in self.state.backlog if job.id == event.order), None):
            self.state.backlog.remove(job)
            self.notices.append(Cancelled(job.id))

    def _audit(self, tick: Tick, now: float) -> None:
        config, state = self.config, self.state
        if state.clearing:
            self._look_if_clear(tick, now)
            return
        state.audit_at = now + audit.AUDIT_SECONDS if state.jobs or state.passages else None
        if state.stopped_at is not None:
            return
        uptime = state.uptime(now)
        for tracked, passage in list(state.passages.items()):
            if uptime - passage.since > config.missing_seconds:
                # Its confirmation was lost. It may be in its lane, so a second one must not be picked.
                if passage.counted and (tote := state.totes.get(passage.barcode)) is not None:
                    tote.repicks = config.repicks
                self._end_passage(tracked, RECIRCULATE, now)
        audit.find_missing(config, state, uptime)
        audit.find_dead_lanes(config, state, uptime)
        audit.find_lasting_lateness(config, state, uptime)
        self.notices += audit.relieve_stall(config, state, uptime, bool(self._lanes.free))

    def _gap(self, event: Gap, now: float) -> None:
        if event.watching:  # a driver forgets nothing: the audit finds whatever was lost
            self.notices += joining.forget(self.state, self.state.uptime(now))
            self._index()
        elif event.inherited:
            self._begin_clearing(now)

    def _scanned(self, report: Scan, now: float) -> None:
        super()._scanned(report, now)
        state = self.state
        if state.clearing:
            self._give_up_the_order_of(report.barcode)
        if state.doubt is not None and (passage := state.passages.get(report.tote)) is not None:
            may_reserve = self._reserver is not None and bool(self._lanes.free)
            joining.review(self.config, state, state.doubt, passage, may_reserve)
