"""The sorter's control in the shadow of a site that picks and releases in its own way, and unseen.

Theory of operation
-------------------
An order is on the loop from the first scan of one of its totes. It *holds* from its first tote that is sent
to a lane until its last, and the lane that took it is its own. Our policy is asked only whether to begin an
order.

A wrong turn must be one difference, and not the first of many. So a tote that goes astray never moves its
order to another lane. And when a new order takes a lane whose order seems unfinished, that may have ended
before we came, or by hand: the turn is only a suspect, until the old order shows up in the lane again.
"""

from collections import deque
from collections.abc import Iterable, Iterator

from twin.cells.plugins import is_verdict
from twin.cells.sorter import audit, waves
from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.control import SorterControl
from twin.cells.sorter.holding import Hold, Holding
from twin.cells.sorter.lanes import none_free
from twin.cells.sorter.policies import Incidental
from twin.cells.sorter.signals import (
    RECIRCULATE,
    REJECT,
    Close,
    Divert,
    Diverted,
    Outcome,
    Pick,
    Wave,
    tote_label,
)
from twin.cells.sorter.state import Job, Passage, Place, SorterState, Tote
from twin.cells.sorter.view import LoopView
from twin.core.control import Cancel, Cancelled, Completed, Decision, Gap, Held, Submit, Tick
from twin.core.signals import Message

_WAVES_AHEAD = 3  # of made-up orders


def labels_of(job: Job) -> list[str]:
    return job.site_barcodes or [tote_label(job.label, number + 1) for number in range(job.size)]


class SorterFollower(SorterControl):
    def __init__(self, config: SorterConfig, state: SorterState) -> None:
        super().__init__(config, state)
        self.holding = state.holding = state.holding or Holding()
        self.upheld: deque[int] = deque(maxlen=8)
        self._orders_of: dict[str, list[str]] = {}  # sites use a tote again for a later order
        while state.backlog:
            job = state.backlog.popleft()
            state.expected[job.label] = job
        for job in (*state.jobs.values(), *state.expected.values()):
            self._index_job(job)

    def propose(self, now: float) -> Iterator[Decision]:
        return map(self._route, self._unanswered)

    @property
    def hungry(self) -> bool:
        return len(self.state.expected) < _WAVES_AHEAD * self.config.wave_totes / 4

    def implied_by(self, report: Message) -> Message | None:
        return super().implied_by(report) if isinstance(report, Diverted) else None

    def waiting(self) -> Iterable[str]:
        return (job.id for job in self.state.expected.values())

    def job_at(self, passage: Passage) -> Job | None:
        tote = self.state.totes.get(passage.barcode)
        return None if tote is None else self.state.jobs[tote.order]

    def owner(self, lane: int) -> str:
        return next(iter(self.state.lanes[lane - 1].claims), "")

    def vacant(self) -> tuple[list[int], int]:
        """The lanes that no order is known to hold, and how many of them are held even so."""
        holding, lanes = self.holding, self.state.lanes
        unowned = [number for number, lane in enumerate(lanes, 1) if not lane.claims]
        vacant = [each for each in unowned if each not in holding.strangers and each not in holding.reserved]
        return vacant, len(holding.holds) - (len(lanes) - len(unowned))

    def reserved_for(self, job: Job) -> int:
        return next((lane for lane, label in self.holding.reserved.items() if label == job.label), 0)

    # Deciding

    def _route(self, tracked: int) -> Decision:
        passage = self.state.passages[tracked]
        if (job := self.job_at(passage)) is None:
            return Decision(Divert(tracked, REJECT, 0), "unknown barcode" if passage.barcode else "no read")
        if job.lane:
            return Decision(Divert(tracked, job.lane, 0), "its order's lane")
        if lane := self.reserved_for(job):
            return Decision(Divert(tracked, lane, 0), "the lane was kept for its order")
        vacant, held = self.vacant()
        free = len(vacant) - held + (job.label in self.holding.holds)
        if free <= 0:
            return Decision(Divert(tracked, RECIRCULATE, 0), none_free(self.holding.reserved))
        if job.eligible_at is None:
            return Decision(
                Divert(tracked, RECIRCULATE, 0), f"only {job.seen} of {job.size} totes are on the loop"
            )
        view = LoopView(self.config, self.state, free, passage)
        admit, reason = self.consult(
            lambda: self._policy.admit(job, view), is_verdict, lambda: Incidental().admit(job, view)
        )
        return Decision(Divert(tracked, vacant[0] if admit and vacant else RECIRCULATE, 0), reason)

    def _offer(self, lane: int) -> None:
        reserver, holding = self._reserver, self.holding
        if reserver is None:
            return
        taken = {*holding.holds, *holding.reserved.values()}
        waiting = [
            j for j in waves.unassigned(self.state) if j.eligible_at is not None and j.label not in taken
        ]
        if waiting:
            choice = self.consult(
                lambda: reserver.reserve(tuple(waiting)),
                lambda order: order is None or any(order is job for job in waiting),
                lambda: None,
            )
            if isinstance(choice, Job):
                holding.reserved[lane] = choice.label

    # Following totes

    def _sight(self, barcode: str, place: Place, uptime: float) -> Job | None:
        state = self.state
        job = None if barcode in state.totes else self._job_of(barcode, uptime)
        if (tote := state.totes.get(barcode)) is None:
            if job is None:
                return None
            tote = state.totes[barcode] = Tote(job.label, Place.UPSTREAM, uptime)
            if barcode in job.barcodes:  # we took it for sorted
                job.confirmed, tote.seen, state.counts.sorted = (
                    job.confirmed - 1,
                    True,
                    state.counts.sorted - 1,
                )
                self._unsend(job)
            else:
                job.barcodes.append(barcode)
        elif tote.place is Place.DIVERTING:  # it has missed its lane, and nobody has said so
            missed = (n for n, each in state.passages.items() if each.barcode == barcode and each.lane)
            for tracked in list(missed):
                self._end_passage(tracked, RECIRCULATE, uptime)
            tote.place = Place.SCANNED
        self.holding.seen_at[tote.order] = uptime
        return super()._sight(barcode, place, uptime)

    def _job_of(self, barcode: str, uptime: float) -> Job | None:
        state, named = self.state, barcode.rpartition("/")[0]
        label = orders[0] if (orders := self._orders_of.get(barcode)) else named
        if label in self.holding.sizeless:
            return state.jobs[label]
        if orders and (job := state.expected.pop(label, None)) is not None:
            self._begin(job, uptime)
        return state.jobs[label] if orders else None

    def _begin(self, job: Job, uptime: float) -> None:
        state = self.state
        state.jobs[job.label] = job
        for barcode in labels_of(job):
            if barcode not in state.totes:
                state.totes[barcode] = Tote(job.label, Place.UPSTREAM, uptime)
                job.barcodes.append(barcode)
        if state.first_release_at is None:
            state.first_release_at = state.reported_at
        if state.audit_at is None:
            state.audit_at = state.reported_at + audit.AUDIT_SECONDS

    def _divert(self, command: Divert, now: float) -> None:
        state, holding, lane = self.state, self.holding, command.lane
        if (passage := state.passages.get(command.tote)) is None or passage.lane is not None:
            return
        self._unanswered.remove(command.tote)
        passage.lane, job = lane, self.job_at(passage)
        state.audit_at = state.audit_at or now + audit.AUDIT_SECONDS
        if not self._is_lane(lane):
            if lane == REJECT and job is not None and job.label not in holding.holds and not job.lane:
                holding.holds[job.label] = Hold()  # it may have been given a lane that we have yet to see
            return
        if job is None and (job := self._sizeless(passage)) is None:
            if not self.owner(lane):
                holding.strangers[lane] = passage.since
            return
        self._enter(job, lane, command.tote)
        state.totes[passage.barcode].place, passage.counted = Place.DIVERTING, True
        job.sent += 1
        job.size = max(job.size, job.sent + 1) if job.label in holding.sizeless else job.size
        if self.config.handover == "scan" and job.sent >= job.size:
            self._release(job, passage.since)

    def _sizeless(self, passage: Passage) -> Job | None:
        """A label such as A17/2 names its order, though not how many totes that has."""
        state, label = self.state, passage.barcode.rpartition("/")[0]
        if not label or label in state.jobs or label in state.expected:
            return None
        job = state.jobs[label] = Job(
            label, label, 1, barcodes=[passage.barcode], seen=1, eligible_at=passage.since
        )
        state.totes[passage.barcode] = Tote(label, Place.SCANNED, passage.since, seen=True)
        self.holding.sizeless.append(label)
        self.holding.seen_at[label] = passage.since
        return job

    def _enter(self, job: Job, lane: int, tracked: int) -> None:
        holding, owner = self.holding, self.owner(lane)
        hold = holding.holds.setdefault(job.label, Hold())
        theirs = holding.holds.get(owner) if owner != job.label else None
        if theirs is not None and theirs.displaced == job.label:
            self._uphold(self.state.jobs[owner], theirs)
        elif lane in hold.lanes:
            if theirs is not None:
                return
            old = self.state.jobs[hold.displaced] if hold.displaced in holding.holds else None
            if old is not None and old.lane == lane and (old.sent > 1 or lane not in holding.freed_at):
                del holding.holds[old.label]  # it has ended; unless its only tote so far has strayed here
        elif hold.lanes and theirs is None and hold.displaced and job.sent == 1:
            self._uphold(job, hold)
        elif hold.lanes:
            hold.lanes += [lane] * (theirs is None and job.sent == 1)  # either of the two may be the stray
            return
        elif theirs is not None and len(theirs.lanes) > 1 and not self.owner(theirs.lanes[-1]):
            self._own(self.state.jobs[owner], theirs.lanes[-1])
        elif theirs is not None and job.sent:
            return
        elif theirs is not None and self.state.jobs[owner].sent < self.state.jobs[owner].size:
            hold.displaced, hold.suspicion = owner, tracked
        self._own(job, lane)

    def _own(self, job: Job, lane: int) -> None:
        holding = self.holding
        if job.lane and self.owner(job.lane) == job.label:
            self.state.lanes[job.lane - 1].claims.clear()
        self.state.lanes[lane - 1].claims[:] = [job.label]
        job.lane, job.had_lane, holding.holds[job.label].lanes = lane, True, [lane]
        holding.strangers.pop(lane, None)
        if holding.reserved:
            kept, mine = holding.reserved.pop(lane, None), self.reserved_for(job)
            if mine and (holding.reserved.pop(mine) and kept):
                holding.reserved[mine] = kept  # two free lanes are as good as each other

    def _uphold(self, job: Job, hold: Hold) -> None:
        """The order's first tote went astray. Which lane it really has, its next tote will show."""
        self.upheld.append(hold.suspicion)
        if self.owner(job.lane) == job.label:
            self.state.lanes[job.lane - 1].claims[:] = [hold.displaced] * (
                hold.displaced in self.holding.holds
            )
        job.lane, hold.lanes, hold.displaced = 0, [], ""

    def _release(self, job: Job, uptime: float) -> None:
        holding = self.holding
        holding.holds.pop(job.label, None)
        if lane := self.reserved_for(job):
            del holding.reserved[lane]
        if job.lane and self.owner(job.lane) == job.label:
            self.state.lanes[job.lane - 1].claims.clear()
            holding.freed_at[job.lane] = uptime
            self._offer(job.lane)

    def _diverted(self, report: Diverted, now: float) -> None:
        self.state.counts.late += report.outcome == Outcome.LATE
        self.state.counts.refused += report.outcome in (Outcome.LANE_FULL, Outcome.DIVERTER_FAILED)
        if (passage := self.state.passages.get(report.tote)) is not None:
            if "diverter.confirm" not in self.state.unseen and report.outcome == Outcome.AS_ASKED:
                self._time(passage, report.lane, now)
            self._end_passage(report.tote, report.lane, now)

    def _end_passage(self, tracked: int, lane: int, now: float) -> None:
        state = self.state
        passage = state.passages.pop(tracked)
        if passage.lane is None:
            self._unanswered.remove(tracked)
        state.counts.rejected += lane == REJECT
        state.counts.recirculated += lane == RECIRCULATE
        if is_sorted := self._is_lane(lane):
            state.counts.sorted += 1
            state.last_divert_at, state.progress_at = now, state.uptime(now)
        if (job := self.job_at(passage)) is None:
            return
        if not is_sorted:
            tote = state.totes[passage.barcode]
            tote.place = Place.UPSTREAM if lane == REJECT else Place.SCANNED
            if passage.counted:
                self._unsend(job)
            return
        self._forget_tote(passage.barcode)
        job.sent, job.confirmed = job.sent + (not passage.counted), job.confirmed + 1
        if job.confirmed >= job.size and job.label not in self.holding.sizeless:
            self.notices.append(Completed(job.id, f"lane {job.lane or lane}"))
            self._drop(job, state.uptime(now))

    def _unsend(self, job: Job) -> None:
        """A tote has missed. Its order holds the lane again, and one that has only just followed loses it."""
        state, holds = self.state, self.holding.holds
        job.sent -= 1
        if job.label in holds or not job.lane:
            return
        holds[job.label], follower = Hold([job.lane]), state.jobs.get(self.owner(job.lane))
        if follower is not None and follower.confirmed:
            return
        if follower is not None:
            for passage in state.passages.values():
                passage.counted &= passage.barcode not in follower.barcodes
            follower.sent = follower.lane = 0
            holds.pop(follower.label, None)
        self._own(job, job.lane)

    # Orders, time and gaps

    def _index_job(self, job: Job) -> None:
        for barcode in labels_of(job) if job.label not in self.holding.sizeless else ():
            self._orders_of.setdefault(barcode, []).append(job.label)

    def _drop(self, job: Job, uptime: float) -> None:
        state, holding = self.state, self.holding
        self._release(job, uptime)
        for barcode in job.barcodes:
            if barcode in state.totes and state.totes[barcode].order == job.label:
                self._forget_tote(barcode)
        if job.label in holding.sizeless:
            holding.sizeless.remove(job.label)
        else:
            for barcode in labels_of(job):
                self._orders_of[barcode].remove(job.label)
                if not self._orders_of[barcode]:
                    del self._orders_of[barcode]
        for table in (state.jobs, state.expected, holding.seen_at):
            table.pop(job.label, None)

    def _expect(self, job: Job) -> None:
        if job.label not in self.state.jobs and job.label not in self.state.expected:
            self.state.expected[job.label] = job
            self._index_job(job)

    def _submitted(self, event: Submit, now: float) -> None:
        super()._submitted(event, now)
        while self.state.backlog:
            job = self.state.backlog.popleft()
            if job.label in self.holding.sizeless:  # its first tote was ahead of it
                self._size(self.state.jobs[job.label], job)
            self._expect(job)

    def _size(self, begun: Job, job: Job) -> None:
        begun.id, begun.size, begun.site_barcodes = job.id, max(job.size, begun.sent), job.site_barcodes
        self.holding.sizeless.remove(job.label)
        self._index_job(begun)

    def _cancelled(self, event: Cancel, now: float) -> None:
        if (job := self.state.expected.get(waves.label_of(event.order))) is not None:
            self._drop(job, self.state.uptime(now))
            self.notices.append(Cancelled(job.id))

    def _pick(self, command: Pick, now: float) -> None:
        if command.wave and not command.barcode:
            self._expect(Job(command.order, command.order, min(command.totes, waves.MAX_ORDER_TOTES)))

    def _wave(self, command: Wave, now: float) -> None:
        self.state.counts.waves += command.release

    def _close(self, command: Close, now: float) -> None:
        if (job := self.state.jobs.get(command.order)) is not None:
            self.notices.append(Held(job.id, "the incumbent gave it up"))
            self._drop(job, self.state.uptime(now))

    def _audit(self, tick: Tick, now: float) -> None:
        """Forget what has not been seen for long. An order in its own lane stays until another takes that."""
        state, holding, uptime = self.state, self.holding, self.state.uptime(now)
        long_ago = uptime - self.config.missing_seconds
        for tracked in [tracked for tracked, passage in state.passages.items() if passage.since < long_ago]:
            self._end_passage(tracked, state.passages[tracked].lane or RECIRCULATE, now)
        holding.strangers = {lane: at for lane, at in holding.strangers.items() if at >= long_ago}
        for job in [job for job in state.jobs.values() if holding.seen_at.get(job.label, 0.0) < long_ago]:
            if job.lane and self.owner(job.lane) == job.label:
                continue
            self._drop(job, uptime)
            if job.sent:
                self.notices.append(Cancelled(job.id))  # the rest of it was dealt with unseen
            else:
                self._expect(Job(job.id, job.label, job.size, job.priority, job.site_barcodes))
        in_doubt = len(state.jobs) > sum(bool(lane.claims) for lane in state.lanes)
        state.audit_at = (
            now + audit.AUDIT_SECONDS if in_doubt or state.passages or holding.strangers else None
        )

    def _gap(self, event: Gap, now: float) -> None:
        """What we know of the orders' lanes still holds. Which of them are free, we must see again."""
        for tracked in list(self._unanswered):
            del self.state.passages[tracked]
        self._unanswered.clear()
        if event.watching:
            self.holding.joined_at, self.holding.freed_at = self.state.uptime(now), {}
            self.holding.reserved.clear()
        self.state.progress_at = self.state.uptime(now)
