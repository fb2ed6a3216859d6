"""Follows each pallet from its scan until it leaves. It decides nothing."""

from twin.cells.workstation import survey
from twin.cells.workstation.book import Book
from twin.cells.workstation.config import WorkstationConfig
from twin.cells.workstation.signals import Done, Found, Move, Outcome, Scan, Survey
from twin.cells.workstation.state import Doubt, OrderPallet, Pallet, Stage, WorkstationState
from twin.core.control import Alarm, Cancelled, Cleared, Completed, Control, Gap, Held, Tick, Timing
from twin.core.durations import INSTANT
from twin.planning.picking_trips import Buffer

_MOST_OVERTAKEN = 500  # the histogram's last bin
_TIMING_EVERY = 3  # a sample of the jobs is enough to see drift


class Tracker(Control[WorkstationConfig, WorkstationState]):
    """The half of the controller that keeps its beliefs about the buffers true."""

    def __init__(self, config: WorkstationConfig, state: WorkstationState) -> None:
        super().__init__(config, state)
        self._book = Book(config, state)

    # Reports

    def _scanned(self, report: Scan, now: float) -> None:
        state, book = self.state, self._book
        if report.pallet == state.last_scan or state.doubt is not None:
            return  # a double read, or one that the survey will cover
        state.last_scan = report.pallet
        pallet = survey.identify(book, report.order, report.line)
        state.products.append(pallet)
        if pallet.order and (order := book.by_number[pallet.order]).id:
            overtaken = min(book.overtaken_by(order, pallet.line), _MOST_OVERTAKEN)
            state.overtaken[overtaken] = state.overtaken.get(overtaken, 0) + 1
        self._progress(now)

    def _survey_begins(self, report: Survey, now: float) -> None:
        if self.state.doubt is not None:
            self.state.doubt = Doubt(survey=report)

    def _found(self, report: Found, now: float) -> None:
        doubt = self.state.doubt
        if doubt is not None and doubt.survey is not None and len(doubt.found) <= doubt.survey.pallets:
            doubt.found.append(report)

    def _done(self, report: Done, now: float) -> None:
        state, doubt = self.state, self.state.doubt
        expected = state.job is not None and state.job.job == report.job
        if expected or (doubt is None and report.job != state.last_job):
            state.job, state.last_job = None, report.job
            self._progress(now)
            if not self._carried_out(report, now) and doubt is None:
                self._lose_track(f"job {report.job} was refused, or does not fit the buffers")
        if doubt is not None and doubt.survey is not None and len(doubt.found) == doubt.survey.pallets:
            self.notices += [*survey.adopt(state, self._book, doubt.survey, doubt.found), Cleared("tracking")]
            state.doubt, state.job, state.last_job, state.trip = None, None, report.job, []
            self._progress(now)

    def _carried_out(self, report: Done, now: float) -> bool:
        """Do to our buffers what the PLC did to its own. False if that makes no sense."""
        state, counts = self.state, self.state.counts
        pallets = state.products if report.buffer == Buffer.PRODUCT else state.carousel
        pallet = pallets[report.place - 1] if 1 <= report.place <= len(pallets) else None
        order = state.orders[report.order_place - 1] if 1 <= report.order_place <= len(state.orders) else None
        if report.outcome == Outcome.REFUSED:
            return False
        if report.move == Move.PICK and pallet is not None and order is not None:
            self._picked(report, pallet, order)
        elif report.move == Move.INSERT and state.products:
            state.carousel.append(state.products.pop(0))
            counts.insertions += 1
            counts.carousel_peak = max(counts.carousel_peak, len(state.carousel))
        elif report.move == Move.ROTATE and state.carousel:
            state.carousel.append(state.carousel.pop(0))
            counts.rotations += 1
            self._time(report, "carousel", self.config.rotate_seconds, 0)
        elif report.move == Move.RELEASE and pallet is not None:
            self._released(pallet)
        elif report.move == Move.CLEAR and order is not None:
            self._book.give_up(order, "the incumbent gave it up")
            order.cleared = True
            state.to_clear = [number for number in state.to_clear if number != order.number]
        else:
            return False
        self._let_heads_leave(now)
        return True

    def _picked(self, report: Done, pallet: Pallet, order: OrderPallet) -> None:
        state, counts = self.state, self.state.counts
        distance = abs(state.robot - report.place) + abs(report.place - report.order_place)
        state.robot = report.order_place
        counts.places_travelled += distance
        self._time(report, "robot", self.config.pick_seconds(distance), distance)
        pallet.spent = report.outcome != Outcome.DROPPED
        owner = self._book.by_number.get(pallet.order)
        if report.outcome == Outcome.AS_ASKED:
            counts.lines_picked += 1
            order.left = max(0, order.left - 1)
            if owner is not None:
                self._book.move(owner, pallet.line, None)
                owner.unpicked.pop(pallet.line, None)
            if owner is not order:
                self._book.give_up(order, "an item of another order was put on its pallet")
            return
        state.trip = []
        if report.outcome == Outcome.DROPPED:
            counts.dropped += 1
            self._may_retry(order, pallet.line, "was dropped each time")
        elif self.config.fed_by_line:
            self._book.give_up(order, f"the pallet for line {pallet.line} was empty")
        else:
            self._call_again(order, pallet.line, "came on empty pallets")

    def _released(self, pallet: Pallet) -> None:
        self.state.counts.released += 1
        if pallet.spent:
            return
        order = self._book.by_number.get(pallet.order)
        if order is not None and pallet.line in order.lines:
            self._book.move(order, pallet.line, Stage.CALLED)  # it comes round again
        pallet.spent = pallet.released = True

    def _let_heads_leave(self, now: float) -> None:
        state = self.state
        for pallets in (state.products, state.carousel):
            while pallets and pallets[0].spent:
                del pallets[0]
                state.trip = []
        while state.orders and (state.orders[0].cleared or not state.orders[0].left):
            order, state.trip = self._book.pop_head(), []
            if not order.trouble:
                state.counts.orders += 1
                state.last_order_at = now
            if order.id and order.trouble:
                self.notices.append(Held(order.id, order.trouble, order.tally(self.config.fed_by_line)))
            elif order.id:
                self.notices.append(Completed(order.id, f"order pallet {order.number}"))

    def _time(self, report: Done, device: str, predicted_seconds: float, places: int) -> None:
        if report.job % _TIMING_EVERY == 0:
            self.notices.append(Timing(device, predicted_seconds, report.milliseconds / 1000, (places,)))

    # Lines that go wrong

    def _may_retry(self, order: OrderPallet, line: int, trouble: str) -> bool:
        order.failures[line] = order.failures.get(line, 0) + 1
        if order.failures[line] > self.config.repicks:
            self._book.give_up(order, f"line {line} {trouble}")
        return line in order.lines

    def _call_again(self, order: OrderPallet, line: int, trouble: str) -> None:
        if not order.id:
            self._book.move(order, line, None)
        elif self._may_retry(order, line, trouble):
            self._book.make_ready(order, line, urgent=True)
            self.state.counts.recalled += 1

    # Silence and gaps

    def _progress(self, now: float) -> None:
        state = self.state
        state.progress_at = state.uptime(now)
        if state.check_at is None:
            state.check_at = now + self.config.missing_seconds

    def _check(self, _: Tick, now: float) -> None:
        """Once nothing has happened for a while, whatever we wait for is not coming."""
        state, patience = self.state, self.config.missing_seconds
        wait = patience - (state.uptime(now) - state.progress_at)
        if wait > INSTANT:
            state.check_at = now + (wait if state.stopped_at is None else patience)
            return
        state.check_at = None
        if state.job is not None or state.doubt is not None:
            self._lose_track(f"the PLC has not answered for {patience:g} s")
            return
        for order in self._book.in_reach():
            if not order.id and order.left and not state.watching:
                self._book.give_up(order, "someone else opened it, and its pallets have not come")
        for order in state.orders:
            for line in [line for line, stage in order.lines.items() if stage is Stage.CALLED]:
                self._call_again(order, line, "never came")

    def _lose_track(self, cause: str) -> None:
        self._doubt(ask=not self.state.watching)
        self.notices.append(
            Alarm("tracking", f"{cause}; waiting for the PLC to list the pallets in the buffers")
        )

    def _gap(self, event: Gap, now: float) -> None:
        self.state.watching, self.state.in_step = event.watching, not event.watching
        self._doubt(ask=False)  # the runtime has the PLC announce itself
        self._progress(now)

    def _doubt(self, ask: bool) -> None:
        state = self.state
        state.doubt = Doubt(ask)
        if state.watching:
            self.notices += [Cancelled(order.id) for order in state.orders if order.id]
            state.orders.clear()
            state.products, state.carousel, state.to_clear, state.job = [], [], [], None
            self._book.reindex()
