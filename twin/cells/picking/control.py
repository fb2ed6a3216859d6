"""The controller's side of the terminals: it forms batches, sends them, and settles their orders."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from itertools import islice
from typing import Any

from twin.cells.picking import backlog, watching
from twin.cells.picking.policies import Batches, FirstCome, WaitingOrder
from twin.cells.picking.service import ConfigT, Serviced, StateT
from twin.cells.picking.signals import (
    Accepted,
    Assign,
    Assigned,
    Attendance,
    Call,
    Finished,
    Picked,
    Release,
    Stop,
)
from twin.cells.picking.state import Batch, Job, Pick
from twin.cells.picking.timing import time_pick
from twin.core.control import Alarm, Cancel, Cleared, Decision, Gap, Held, Input, Output, Submit
from twin.core.durations import per_hour
from twin.core.signals import Message
from twin.core.words import counted

_MOST_REFUSALS = 100  # terminals that lose messages can need dozens of tries


class PickingControl(Serviced[ConfigT, StateT]):
    """The batching policy sees the first ``horizon`` waiting orders."""

    def __init__(self, config: ConfigT, state: StateT, horizon: int) -> None:
        super().__init__(config, state)
        self.most_orders, self.most_lines = config.most_orders, config.most_lines
        self._horizon = horizon
        self._draft: tuple[list[list[str]], str] | None = None
        self._handlers: dict[type, Callable[[Any, float], None]] = {
            Submit: self._submitted,
            Cancel: self._cancelled,
            Gap: self._gap,
            Call: self._called,
            Accepted: self._accepted,
            Picked: self._picked,
            Finished: self._finished,
            Attendance: self._attendance,
        }
        self._commands: dict[type, Callable[[Any, float], None]] = {
            Assign: self._assign,
            Stop: self._stop,
            Release: self._release,
        }

    @abstractmethod
    def form_batches(self, waiting: Sequence[WaitingOrder]) -> tuple[Batches, str]:
        """Ask the cell's batching policy."""

    @abstractmethod
    def predicted_seconds(self, picker: int, pick: Pick) -> float:
        """How long the plant file says that a stop takes."""

    @property
    def hungry(self) -> bool:
        wanted = max(self._horizon, watching.SEARCHED_ORDERS if self.state.doubt else 0)
        return len(self.state.waiting) < wanted

    @property
    def synchronised(self) -> bool:
        return self.state.doubt is None

    def observe(self, event: Input, now: float) -> None:
        if (handler := self._handlers.get(type(event))) is not None:
            handler(event, now)

    def commit(self, command: Message, now: float) -> None:
        self._commands[type(command)](command, now)

    def implied_by(self, report: Message) -> Message | None:
        if isinstance(report, Assigned):
            return Assign(*report)
        return Release(*report) if isinstance(report, Accepted) else None

    @property
    def output(self) -> Output:
        return Output(self.state.stops_confirmed, "lines", self.state.last_finish_at)

    def kpis(self, now: float) -> dict[str, float]:
        state = self.state
        seconds = now - (state.first_release_at or 0.0)
        return {
            **asdict(state.counts),
            "lines_per_hour": per_hour(state.counts.lines_picked, seconds),
        }

    # Decisions

    def propose(self, now: float) -> Iterator[Decision]:
        state, number = self.state, self.state.called
        batch = state.batches.get(number) or Batch()
        if not number or batch.released:
            return
        for slot, job in batch.jobs.items():
            if not job.assigned:
                yield Decision(Assign(number, slot, job.label, job.attempt), "the terminals asked again")
            for line in tuple(job.unsent):
                pick = job.picks[line]
                stop = Stop(number, slot, line, pick.zone, pick.position, pick.sku, pick.quantity)
                yield Decision(stop, f"for order {job.id}")
        plan, reason = (state.planned, state.plan_reason) if batch.jobs else self._plan()
        if (job_to_add := self._next_order(batch, plan)) is not None:
            reason = reason if job_to_add.attempt == 1 else "makes up for a short pick"
            yield Decision(Assign(number, len(batch.jobs) + 1, job_to_add.label, job_to_add.attempt), reason)
        elif batch.jobs:
            release = Release(number, len(batch.jobs), batch.stops, max(0, len(plan) - (not batch.sealed)))
            reason = f"{counted(release.stops, 'stop')} for {counted(release.orders, 'order')}"
            yield Decision(release, reason)

    def _next_order(self, batch: Batch, plan: list[list[str]]) -> Job | None:
        """The first order planned for this batch that still fits: an incumbent may have put others in."""
        if not plan or batch.sealed or len(batch.jobs) >= self.most_orders:
            return None
        taken = {job.label for job in batch.jobs.values()}
        for label in plan[0]:
            if label not in taken and (place := backlog.place_of(self.state, label)) is not None:
                job = self.state.waiting[place]
                if batch.stops + len(job.picks) <= self.most_lines:
                    return job
        return None

    def _plan(self) -> tuple[list[list[str]], str]:
        """The batches to come. A new plan stays a draft, outside the state, until its first order is sent."""
        state = self.state
        if state.planned or not state.waiting or state.doubt:
            return state.planned, state.plan_reason
        if self._draft is None:
            waiting = tuple(islice(state.waiting, self._horizon))
            labels = {id(job): job.label for job in waiting}
            batches, reason = self.consult(
                lambda: _listed(*self.form_batches(waiting)),
                lambda choice: self._is_plan(choice, set(labels)),
                lambda: FirstCome().batches(waiting, self),
                "batches of waiting orders that fit, each order once, and a reason",
            )
            self._draft = [[labels[id(order)] for order in batch] for batch in batches], reason
        return self._draft

    def _is_plan(self, choice: tuple[Batches, str], waiting: set[int]) -> bool:
        batches, reason = choice
        chosen = [id(order) for batch in batches for order in batch]
        return (
            isinstance(reason, str)
            and 0 < len(chosen) == len(waiting.intersection(chosen))
            and all(0 < len(batch) <= self.most_orders for batch in batches)
            and all(sum(len(order.picks) for order in batch) <= self.most_lines for batch in batches)
        )

    # Commands

    def _assign(self, command: Assign, now: float) -> None:
        state = self.state
        if command.batch <= state.accepted:
            return
        batch = state.batches.setdefault(command.batch, Batch())
        if (job := batch.jobs.get(command.slot)) is None:
            if not batch.jobs:
                state.planned, state.plan_reason = self._plan()
            job = batch.jobs[command.slot] = self._take(command)
            job.unsent = list(job.picks)
        job.assigned = True

    def _take(self, command: Assign) -> Job:
        state = self.state
        self._draft = None
        place = backlog.place_of(state, command.order)
        if state.doubt is not None:
            if place is not None and state.waiting[place].attempt != command.attempt:
                place = None  # a re-pick of an order whose first batch we missed
            self.notices += watching.assigned(state, state.doubt, command, place)
        if place is None:
            return Job(command.order, command.order, {}, attempt=command.attempt, foreign=True)
        job = state.waiting[place]
        del state.waiting[place]
        return job

    def _stop(self, command: Stop, now: float) -> None:
        if (job := self._job(command.batch, command.slot)) is None:
            return
        if job.foreign:
            job.picks[command.line] = Pick(command.sku, command.quantity, command.zone, command.position)
        elif command.line in job.unsent:
            job.unsent.remove(command.line)

    def _release(self, command: Release, now: float) -> None:
        state = self.state
        if (batch := state.batches.get(command.batch)) is None or batch.released:
            return
        batch.released = True
        if batch.sealed:
            return  # a repeat
        batch.sealed = True
        as_planned = state.planned[:1] == [[job.label for job in batch.jobs.values()]]
        state.planned, self._draft = state.planned[1:] if as_planned else [], None
        if state.first_release_at is None:
            state.first_release_at = now
        if state.doubt is not None:
            self.notices += watching.released(state, state.doubt, command)

    # Reports

    def _called(self, report: Call, now: float) -> None:
        state = self.state
        if report.batch <= state.accepted:
            self._terminals_started_afresh(report.batch)
        state.called, state.accepted = report.batch, max(0, report.batch - 1)
        if state.doubt is not None:
            watching.called(state, state.doubt, report.batch)
        if (batch := state.batches.get(report.batch)) is not None:
            batch.refusals += batch.released
            batch.released = False
            for job in batch.jobs.values():
                job.assigned, job.unsent = False, list(job.picks)
            if batch.refusals >= _MOST_REFUSALS:
                reason = f"the terminals refused batch {report.batch} each time"
                self.notices.append(Alarm("mismatch", f"{reason}; check {', '.join(self.shelf_keys)}"))
                self._write_off(report.batch, reason)

    def _terminals_started_afresh(self, first: int) -> None:
        """What they held may be half picked, and sending it again would pick that half twice."""
        state = self.state
        if state.batches:
            state.terminals_lost = True
            self.notices.append(Alarm("terminals", "the terminals lost their batches; their orders are held"))
        for number in list(state.batches):
            self._write_off(number, "the terminals lost its batch; check by hand what was picked")
        state.planned, state.finished = [], max(0, first - 1)

    def _accepted(self, report: Accepted, now: float) -> None:
        state = self.state
        state.accepted = max(state.accepted, report.batch)
        if state.called <= report.batch:
            state.called = 0

    def _picked(self, report: Picked, now: float) -> None:
        state = self.state
        job = self._job(report.batch, report.slot)
        if job is None or (pick := job.picks.get(report.line)) is None:
            return
        if report.line not in job.confirmed:
            job.confirmed.append(report.line)
        if report.missing:
            job.missing[report.line] = min(report.missing, pick.quantity)
        if report.seconds <= 0 or not 1 <= report.picker <= len(state.pickers):
            return
        batch = state.batches[report.batch]
        state.stops_confirmed += 1
        batch.picked, batch.position = batch.picked + 1, pick.position
        picker = state.pickers[report.picker - 1]
        picker.batch, picker.position = report.batch, pick.position
        self.notices += time_pick(
            picker, report.picker, self.predicted_seconds(report.picker, pick), report.seconds
        )

    def _finished(self, report: Finished, now: float) -> None:
        state = self.state
        state.finished = max(state.finished, report.batch)
        forgotten = report.batch - self.config.batches_remembered
        for number in [number for number in state.batches if number <= forgotten]:
            self._write_off(number, "its confirmation was lost; check by hand that it is complete")
        batch = state.batches.get(report.batch)
        if batch is None or batch.shorts < report.shorts:
            return  # we missed a short pick, and the terminals will repeat it
        del state.batches[report.batch]
        state.counts.batches += 1
        state.counts.lines_picked += batch.stops - report.shorts
        state.counts.short_picks += report.shorts
        state.last_finish_at, self._draft = now, None
        if state.terminals_lost:
            state.terminals_lost = False
            self.notices.append(Cleared("terminals"))
        for job in batch.jobs.values():
            self.notices += backlog.settle(self.config, state, job)

    def _write_off(self, number: int, reason: str) -> None:
        jobs = self.state.batches.pop(number).jobs.values()
        self.notices += [
            Held(job.id, reason, job.tally(f"batch {number}")) for job in jobs if not job.foreign
        ]

    def _attendance(self, report: Attendance, now: float) -> None:
        pickers = self.state.pickers
        if 1 <= report.picker <= len(pickers) and pickers[report.picker - 1].present != report.present:
            pickers[report.picker - 1].present = report.present
            code = f"picker-{report.picker}"
            self.notices.append(
                Cleared(code) if report.present else Alarm(code, f"picker {report.picker} is away")
            )

    def _job(self, batch: int, slot: int) -> Job | None:
        return self.state.batches[batch].jobs.get(slot) if batch in self.state.batches else None

    # Orders and gaps

    def _submitted(self, event: Submit, now: float) -> None:
        self._draft = None
        self.notices += backlog.admit(self.config, self.state, event.orders)

    def _cancelled(self, event: Cancel, now: float) -> None:
        self._draft = None
        self.notices += backlog.cancel(self.state, event.order)

    def _gap(self, event: Gap, now: float) -> None:
        self.state.called = 0  # a driver has the terminals announce what it missed, and their call too
        for batch in self.state.batches.values():
            batch.refusals = 0
        if event.watching:
            self._draft = None
            self.notices += watching.lose_track(self.state)


def _listed(batches: Batches, reason: str) -> tuple[Batches, str]:
    """Checking a generator would use it up, and leave an empty plan."""
    return [list(batch) for batch in batches], reason
