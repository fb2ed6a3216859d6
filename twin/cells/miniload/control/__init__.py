"""The miniload's controller: it keeps the stock record, opens orders, and commands cranes and pickers."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.control.alarms import Alarms
from twin.cells.miniload.control.audit import AUDIT_SECONDS, Auditor
from twin.cells.miniload.control.dispatch import Dispatcher
from twin.cells.miniload.control.orders import OrderBook
from twin.cells.miniload.control.record import Record
from twin.cells.miniload.control.service import Serviced, tally
from twin.cells.miniload.control.tracking import CraneTracker
from twin.cells.miniload.policies import DEFAULT_BATCH_LINES, PICKING, STORAGE, OwnBatchSize
from twin.cells.miniload.signals import (
    Checksum,
    Close,
    Closed,
    Contents,
    CraneStatus,
    Job,
    JobTaken,
    Open,
    Opened,
    Pick,
    Picked,
    Position,
    Received,
    Survey,
    windows,
)
from twin.cells.miniload.state import Aisle, Doubt, MiniloadState, Place
from twin.cells.plugins import make_policy, optional_part
from twin.core.control import (
    Cancel,
    Cancelled,
    Completed,
    Decision,
    Gap,
    Held,
    Input,
    LineDone,
    Output,
    Submit,
    Tick,
)
from twin.core.durations import per_hour
from twin.core.operable import EVERY_ORDER, Service
from twin.core.signals import Message
from twin.core.tags import fit
from twin.planning.slotting.rack import Slot

_EMPTY_PICKS = 3  # then the bin is taken to be empty
_AGAIN = "sent again: reports were missed"


class MiniloadControl(Serviced):
    def __init__(self, config: MiniloadConfig, state: MiniloadState) -> None:
        super().__init__(config, state)
        picking = make_policy(config.picking, PICKING)
        self._record = Record(config.rack(), state)
        sized = optional_part(picking, OwnBatchSize)
        self._book = OrderBook(
            state, config.batch_lines or (DEFAULT_BATCH_LINES if sized is None else sized.batch_lines)
        )
        self._dispatch = Dispatcher(
            self, self._record, self._book, make_policy(config.storage, STORAGE), picking
        )
        self._alarms = Alarms(self)
        tracker = CraneTracker(self, self._record, self._alarms)
        self._of_cell: dict[type, Callable[[Any, float], None]] = {
            Submit: self._submitted,
            Cancel: self._cancelled,
            Tick: Auditor(config, state, self._record, self._book, self._alarms).audit,
            Gap: self._gap,
            Service: self._service,
            Open: self._open,
            Opened: self._opened,
            Close: self._close,
            Closed: self._closed,
        }
        self._of_aisle: dict[type, Callable[[Aisle, Any, float], None]] = {
            Job: self._job,
            JobTaken: tracker.job_taken,
            CraneStatus: tracker.status,
            Contents: self._contents,
            Checksum: self._checksum,
            Survey: self._survey,
            Received: self._received,
            Pick: self._pick,
            Picked: self._picked,
        }

    def observe(self, event: Input, now: float) -> None:
        self._learn(event, now)

    def commit(self, command: Message, now: float) -> None:
        self._learn(command, now)

    def propose(self, now: float) -> Iterator[Decision]:
        state = self.state
        if state.clearing and state.clear_at is None:
            yield Decision(Close(EVERY_ORDER, False), "left from an earlier journal")
        for label, sent in state.opening.items():
            if not sent and (carton := state.cartons.get(label)):
                yield Decision(Open(label, carton.lines, carton.batch, carton.place), _AGAIN)
        for label, sent in state.closing.items():
            if not sent and not any(aisle.pick and aisle.pick.order == label for aisle in state.aisles):
                trouble = state.cartons[label].trouble
                yield Decision(Close(label, not trouble), trouble or "every line is picked")
        if decision := self._book.next_open():
            yield decision
        for aisle in state.aisles:
            yield from self._propose_for(aisle)

    def _propose_for(self, aisle: Aisle) -> Iterator[Decision]:
        crane = aisle.crane
        if aisle.wants_survey:
            yield Decision(Survey(aisle.number), "our record of the rack may be wrong")
        if crane is None or aisle.unread or aisle.out_since is not None or self.state.clearing:
            return
        if aisle.pick is None:
            if decision := self._dispatch.pick(aisle, crane):
                yield decision
        elif aisle.repeat_pick:
            yield Decision(aisle.pick, _AGAIN)
        if aisle.job is None:
            ready = crane.job_over and not (crane.drive_fault or aisle.resting or self._book.filling)
            if ready and (decision := self._dispatch.job(aisle, crane)):
                yield decision
        elif aisle.repeat_job:
            yield Decision(aisle.job, _AGAIN)

    @property
    def hungry(self) -> bool:
        return self._book.hungry

    @property
    def wake_at(self) -> float:
        return math.inf if self.state.audit_at is None else self.state.audit_at

    @property
    def busy(self) -> bool:
        return bool(self.state.closing) or any(map(self._is_busy, self.state.aisles))

    @property
    def stranded(self) -> bool:
        aisles = (aisle for aisle in self.state.aisles if aisle.out_since is None)
        return not self.state.closing and not any(map(self._is_busy, aisles))

    def _is_busy(self, aisle: Aisle) -> bool:
        out = (
            (crane.load, crane.left, crane.right)
            if (crane := aisle.crane) and aisle.jammed_at is None
            else ()
        )
        return bool(aisle.job) or any(tray and not self._record.is_homeless(tray) for tray in out)

    @property
    def synchronised(self) -> bool:
        state = self.state
        if state.doubt or any(aisle.unread for aisle in state.aisles):
            return False
        return not state.waiting or not self._book.may_be_done(state.waiting[0])

    def sure_of(self, command: Message) -> bool:
        # A watcher that came late cannot know since when the incumbent has been waiting for a tray.
        timed_out = isinstance(command, Close) and not command.complete
        return self.synchronised and not (timed_out and self.state.queue_known_from is not None)

    def slots_for(self, aisle: Aisle, tray: int) -> tuple[Sequence[Slot], str]:
        """Where the storage policy would let a tray go, and why."""
        return self._dispatch.slots(aisle, tray)

    def implied_by(self, report: Message) -> Message | None:
        match report:
            case JobTaken():
                return Job(*report)
            case Opened():
                return Open(*report)
            case Picked():
                return Pick(*report[:-1])
            case Closed():
                return Close(report.order, report.complete)
        return None

    @property
    def output(self) -> Output:
        return Output(self.state.counts.lines_picked, "lines", self.state.last_pick_at)

    @property
    def patience_seconds(self) -> float:
        """The audit comes first, since it can name the silent crane or picker."""
        return super().patience_seconds + self.config.pick_seconds + 3 * AUDIT_SECONDS

    def kpis(self, now: float) -> dict[str, float]:
        state, counts = self.state, self.state.counts
        seconds = now - (state.first_open_at or 0.0)
        return {
            "mean_cycle_seconds": state.dual_seconds / max(counts.dual_cycles, 1),
            "lines_per_hour": per_hour(counts.lines_picked, seconds),
            "lines_per_tray": counts.lines_picked / max(counts.trays_fetched, 1),
            "mean_between_seconds": state.between_seconds / max(counts.dual_cycles, 1),
            **asdict(counts),
        }

    def _learn(self, fact: Any, now: float) -> None:
        state, record = self.state, self._record
        if (of_aisle := self._of_aisle.get(type(fact))) is not None:
            if 1 <= fact.aisle <= len(state.aisles):
                of_aisle(state.aisles[fact.aisle - 1], fact, now)
            else:
                self._alarms.sound(
                    "aisle", f"the PLC reports on aisle {fact.aisle}, which the plant file lacks"
                )
        elif (of_cell := self._of_cell.get(type(fact))) is not None:
            of_cell(fact, now)
        while record.found:
            self._alarms.clear(f"tray-missing-{record.found.pop()}")
        while record.lost:
            tray = state.trays[number := record.lost.pop()]
            self._book.reroute(number)
            if tray.place is Place.MISSING and not state.aisles[tray.aisle - 1].unread:
                self._alarms.sound(
                    f"tray-missing-{number}", f"tray {number} of aisle {tray.aisle} is missing"
                )

    # Orders

    def _submitted(self, event: Submit, now: float) -> None:
        self.notices += self._book.submit(event.orders)

    def _cancelled(self, event: Cancel, now: float) -> None:
        carton = self.state.cartons.get(fit(event.order))
        if carton is None:
            self.notices += self._book.cancel(event.order)
        elif event.set_out and self.untouched(event.order):
            carton.cancelled = True
            self._book.give_up(carton, "its order was cancelled")
            self.notices.append(Cancelled(carton.id))

    def _open(self, command: Open, now: float) -> None:
        self.notices += self._book.open(command)
        if self.state.first_open_at is None:
            self.state.first_open_at = now
        self._keep_auditing(now)

    def _opened(self, report: Opened, now: float) -> None:
        self.state.opening.pop(report.order, None)

    def _close(self, command: Close, now: float) -> None:
        if command.order == EVERY_ORDER:
            self.state.clearing = False
        elif carton := self.state.cartons.get(command.order):
            if carton.needs:
                self._book.give_up(carton, "the incumbent closed it before every line was picked")
            self.state.closing[carton.label] = True

    def _closed(self, report: Closed, now: float) -> None:
        state = self.state
        if carton := state.cartons.get(report.order):
            if carton.needs:
                self._book.give_up(carton, "its carton left before every line was picked")
            del state.cartons[carton.label], state.closing[carton.label]
            state.opening.pop(carton.label, None)
            if not carton.trouble:
                self.notices.append(Completed(carton.id, "carton sent on"))
            elif not carton.cancelled:
                self.notices.append(Held(carton.id, carton.trouble, tally(carton, "carton set aside")))
        if state.doubt and report.oldest_batch >= (state.doubt.first_whole_batch or math.inf):
            state.doubt = None

    # Pickers

    def _pick(self, aisle: Aisle, command: Pick, now: float) -> None:
        aisle.pick, aisle.pick_number, aisle.repeat_pick = command, command.number, False
        aisle.pick_sent_at = self.state.uptime(now)
        if carton := self.state.cartons.get(command.order):
            carton.touched = True

    def _picked(self, aisle: Aisle, report: Picked, now: float) -> None:
        state, pick = self.state, aisle.pick
        if pick is None or pick.number != report.number:
            aisle.pick_number = max(aisle.pick_number, report.number)
            return
        aisle.pick = None
        self._alarms.clear(f"picker-{aisle.number}")
        carton = state.cartons.get(pick.order)
        # A report that only shares our number is an earlier controller's: ours was not carried out.
        if report[:-1] != pick or carton is None:
            return
        if (need := carton.needs.get(pick.line)) is None:
            if pick.line in carton.short:  # it was given up while this was being picked
                carton.short[pick.line] -= report.taken
            return
        need.quantity -= report.taken
        if need.quantity <= 0:
            self._book.strike(carton, pick.line)
            if not carton.needs:
                carton.trouble = ""  # a tray turned up just in time
            state.counts.lines_picked += 1
            state.last_pick_at = now
            self.notices.append(LineDone(carton.id, pick.line - 1))
            return
        state.counts.short_picks += 1
        need.empty_picks += not report.taken
        if need.empty_picks >= _EMPTY_PICKS:
            self._book.give_up(carton, f"tray {need.tray} is {need.quantity} short of SKU {need.sku}")

    # Cranes and stock

    def _job(self, aisle: Aisle, command: Job, now: float) -> None:
        if aisle.job != command:
            aisle.job_began_at = None
            aisle.just_put_away = bool(command.store_tray) and command.source == Position.INFEED
            self.state.batch.begun = True
        aisle.job, aisle.repeat_job, aisle.crane_heard_at = command, False, self.state.uptime(now)
        self._keep_auditing(now)

    def _contents(self, aisle: Aisle, report: Contents, now: float) -> None:
        self._record.reconcile(aisle, report, self.state.uptime(now))
        if aisle.unread and report.bottom in aisle.unread:
            aisle.unread.remove(report.bottom)
            aisle.wants_survey &= bool(aisle.unread)
        if not aisle.blocked:
            self._alarms.clear(f"slot-blocked-{aisle.number}")

    def _checksum(self, aisle: Aisle, report: Checksum, now: float) -> None:
        if report.value != self._record.checksum(aisle):
            aisle.unread, aisle.wants_survey = windows(self._record.rack), True

    def _survey(self, aisle: Aisle, command: Survey, now: float) -> None:
        aisle.wants_survey = False
        if aisle.crane is None and aisle.expected_since is not None:
            aisle.expected_since = self.state.uptime(now)
            self._keep_auditing(now)

    def _received(self, aisle: Aisle, report: Received, now: float) -> None:
        if report.tray:
            self._record.is_out(aisle, report.tray, Place.INFEED, None, self.state.uptime(now))
            self.state.trays[report.tray].received = True
            self._keep_auditing(now)
            if report.sku:
                self._book.stock(report.sku, report.tray)

    # Time and gaps

    def _keep_auditing(self, now: float) -> None:
        if self.state.audit_at is None:
            self.state.audit_at = now + AUDIT_SECONDS

    def _gap(self, event: Gap, now: float) -> None:
        """Read the PLC's slot table again. A driver repeats what is unconfirmed; a watcher forgets it."""
        state = self.state
        for aisle in state.aisles:
            aisle.unread, aisle.step_began_at, aisle.job_began_at = windows(self._record.rack), None, None
            aisle.repeat_job = aisle.repeat_pick = aisle.wants_survey = not event.watching
        state.opening, state.closing = (
            dict.fromkeys(state.opening, False),
            dict.fromkeys(state.closing, False),
        )
        if event.inherited:  # a picker may still be at a tray, so neither it nor the carton may leave yet
            state.clearing, state.clear_at = True, state.uptime(now) + 2 * self.config.pick_seconds
            self._keep_auditing(now)
        if not event.watching:
            return
        for carton in state.cartons.values():
            self._book.give_up(carton, "")
            self.notices.append(Cancelled(carton.id))
        state.cartons, state.opening, state.closing, state.doubt = {}, {}, {}, Doubt()
        state.queue_known_from = None
        for aisle in state.aisles:
            aisle.crane = aisle.job = aisle.pick = aisle.jammed_at = aisle.expected_since = None
        for number, tray in state.trays.items():
            if tray.place is not Place.RACK:
                self._record.is_missing(number, state.uptime(now))
