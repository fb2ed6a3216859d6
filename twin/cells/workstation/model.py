"""The workstation's equipment and PLC logic.

                    order buffer   <- opened orders
    leave here <-   product buffer <- scanner <- infeed <- called pallets
                    carousel: the recirculation buffer, and behind it the carousel buffer

Each buffer is first in, first out. A spent pallet is blocked until it is at the head, and then leaves; the
others move up while the robot travels. An insertion takes the head of the product buffer to the tail of the
carousel, and a rotation takes the carousel's own head there.
"""

from collections import deque
from dataclasses import dataclass
from itertools import accumulate
from random import Random

from twin.cells.checking import SellOuts
from twin.cells.kind import OUT_OF_STOCK
from twin.cells.machine import Machine, Port
from twin.cells.setup import Setup
from twin.cells.workstation.checks import Load, WorkstationChecks
from twin.cells.workstation.config import WorkstationConfig
from twin.cells.workstation.signals import Call, Done, Found, Job, Move, Open, Outcome, Scan, Survey
from twin.core.handshake import SERIAL_WRAP
from twin.core.orders import Line
from twin.core.signals import Cause, Message
from twin.core.tags import fit
from twin.planning.overtaking import overtaking_curve
from twin.planning.picking_trips import Buffer

_SURVEY_EVERY_JOBS = 250  # unasked, so that a shadow, which cannot ask, can join
_REFUSAL_SECONDS = 1.0
_REWORK_LIMIT = 20  # the attendant sets aside a pallet that keeps coming back


@dataclass(slots=True, eq=False)
class Pallet:
    """``read`` is the order and line that the scanner made of its label."""

    load: Load
    line: int
    sku: str
    read: tuple[int, int] = (0, 0)
    spent: bool = False
    released: bool = False
    rounds: int = 0


class WorkstationModel(Machine[WorkstationConfig]):
    def __init__(self, setup: Setup[WorkstationConfig], port: Port) -> None:
        super().__init__(setup, port)
        demand = self.config.demand
        self.checks = WorkstationChecks(self.violate)
        self._random = setup.random("overtaking")
        share = 0.0 if self.config.fed_by_line else demand.overtaking
        self._overtaking = list(accumulate(overtaking_curve(share, demand.shape, demand.pipeline)))
        self.loads: deque[Load] = deque()
        self.open: dict[int, Load] = {}
        self.called: set[tuple[int, int]] = set()
        self.infeed: list[Pallet] = []
        self.products: list[Pallet] = []
        self.carousel: list[Pallet] = []
        self._carried = 0  # pallets on their way back to the infeed
        self._robot = 1
        self._scans = self._last_order = self._jobs_since_survey = 0
        self._job: Job | None = None
        self._last_done = Done(0, 0, 0, 0, 0, Outcome.AS_ASKED, 0)
        self._feeding = self._survey_asked = False
        self._bad_reads: deque[str] = deque()
        self._bad_picks: deque[Outcome] = deque()
        self._sell_outs = SellOuts(self.witness)

    def start(self) -> None:
        """The buffers are empty, and have nothing to report."""

    def announce(self) -> None:
        if self._job is None:
            self._survey()
            self.report(self._last_done)
        else:
            self._survey_asked = True

    def execute(self, command: Message) -> None:
        if isinstance(command, Job):
            self._begin(command)
        elif isinstance(command, Call):
            self._call(command)
        elif isinstance(command, Open) and command.order and command.lines and command.order not in self.open:
            self.open[command.order] = load = Load(command.order, command.label, command.lines)
            self.loads.append(load)
            self.witness.began(load.label)
            self._last_order = command.order

    def finish(self, drained: bool) -> None:
        self._count()
        if drained:
            self.checks.drained(self.loads)

    def counted(self, line: Line, pieces: int) -> tuple[str, int]:
        """One pick takes a whole line, whatever its quantity."""
        return fit(line.sku), min(1, pieces)

    @property
    def tries(self) -> int:
        """A pallet that came by a flow cannot be called again."""
        return 1 if self.config.fed_by_line else super().tries

    def near_wrap(self, random: Random) -> None:
        self._scans = SERIAL_WRAP - random.randrange(200)

    # The infeed

    def _call(self, call: Call) -> None:
        load = self.open.get(call.order)
        if load is not None and call.line and (call.order, call.line) not in self.called:
            self.called.add((call.order, call.line))
            self.checks.created()
            if self.config.fed_by_line:
                self.witness.called(load.label, call.line, call.sku)
            self.infeed.append(Pallet(load, call.line, call.sku))
            self._feed_soon()

    def _feed_soon(self) -> None:
        if not self._feeding and len(self.products) < self.config.buffer_places:
            self._feeding = True
            self.motion.after(0.0, self._feed)

    def _feed(self) -> None:
        self._feeding = False
        infeed, weights = self.infeed, self._overtaking
        while infeed and len(self.products) < self.config.buffer_places:
            (overtaken,) = self._random.choices(range(len(weights)), cum_weights=weights)
            self._scan(infeed.pop(min(overtaken, len(infeed) - 1)))

    def _scan(self, pallet: Pallet) -> None:
        fault = self._bad_reads.popleft() if self._bad_reads else ""
        pallet.read = pallet.load.number, pallet.line
        if fault == "no-read":
            pallet.read = 0, 0
        elif fault == "misread":
            pallet.read = pallet.load.number ^ 1 << 30, pallet.line
        self.products.append(pallet)
        self._scans = self._scans % SERIAL_WRAP + 1
        for _ in range(2 if fault == "double-read" else 1):
            self.report(Scan(self._scans, *pallet.read))

    # Jobs

    def _begin(self, job: Job) -> None:
        if job.move == Move.SURVEY:
            self.announce()
        elif job.job == (self._job or self._last_done).job:
            return
        elif self._job is not None:
            self.violate("bad-command", f"job {job.job} came while job {self._job.job} was running")
        else:
            self._job, seconds = job, self._duration(job)
            refused = seconds is None
            self.motion.after(
                _REFUSAL_SECONDS if seconds is None else seconds, self._end, job, refused, self.env.now
            )

    def _duration(self, job: Job) -> float | None:
        """None for a job that cannot be done."""
        config, pallet = self.config, self.pallet_of(job)
        has_order = 1 <= job.order_place <= len(self.loads)
        match job.move:
            case Move.PICK:
                self.checks.reached(job.place, job.order_place, config.reach_places)
                if (
                    pallet is not None
                    and has_order
                    and max(job.place, job.order_place) <= config.reach_places
                ):
                    return config.pick_seconds(
                        abs(self._robot - job.place) + abs(job.place - job.order_place)
                    )
            case Move.INSERT if self.products:
                self.checks.holds("the carousel", len(self.carousel) + 1, config.carousel_places)
                if len(self.carousel) < config.carousel_places:
                    return config.insert_seconds
            case Move.ROTATE if self.carousel:
                return config.rotate_seconds
            case Move.RELEASE if pallet is not None:
                return 0.0
            case Move.CLEAR if has_order:
                return 0.0
        return None

    def pallet_of(self, job: Job) -> Pallet | None:
        pallets = self.products if job.buffer == Buffer.PRODUCT else self.carousel
        named = job.buffer in (Buffer.PRODUCT, Buffer.CAROUSEL) and 1 <= job.place <= len(pallets)
        return pallets[job.place - 1] if named else None

    def _end(self, job: Job, refused: bool, began_at: float) -> None:
        outcome = Outcome.REFUSED if refused else self._carry_out(job)
        moved_up = self._let_heads_leave()
        self._feed()
        self._jobs_since_survey += 1
        # Once a pallet has left, no controller is halfway through a trip that a newcomer could not know.
        if self._survey_asked or (moved_up and self._jobs_since_survey >= _SURVEY_EVERY_JOBS):
            self._survey()
        milliseconds = min(round((self.env.now - began_at) * 1000), SERIAL_WRAP)
        self._job, self._last_done = None, Done(*job, outcome, milliseconds)
        self.report(self._last_done)

    def _carry_out(self, job: Job) -> Outcome:
        pallet = self.pallet_of(job)
        if job.move == Move.PICK and pallet is not None:
            return self._pick(pallet, job.order_place)
        if job.move == Move.RELEASE and pallet is not None and not pallet.spent:
            pallet.spent = pallet.released = True
        elif job.move == Move.INSERT:
            self.carousel.append(self.products.pop(0))
        elif job.move == Move.ROTATE:
            self.carousel.append(self.carousel.pop(0))
        elif job.move == Move.CLEAR:
            self.loads[job.order_place - 1].cleared = True
        return Outcome.AS_ASKED

    def _pick(self, pallet: Pallet, order_place: int) -> Outcome:
        self._robot, onto = order_place, self.loads[order_place - 1]
        outcome = self._bad_picks.popleft() if self._bad_picks else Outcome.AS_ASKED
        if self._sell_outs.meets(pallet.load.label, pallet.line):
            outcome = Outcome.EMPTY
        if outcome is Outcome.AS_ASKED:
            onto.drops += 1
            self.witness.put(onto.label, pallet.sku)
            self.checks.dropped(pallet.load, pallet.line, onto)
        else:
            self.witness.mishap(pallet.load.label)
        if outcome is not Outcome.DROPPED:
            pallet.spent, pallet.released = True, False
            self.called.discard((pallet.load.number, pallet.line))
        return outcome

    def _let_heads_leave(self) -> bool:
        moved_up = False
        for pallets in (self.products, self.carousel):
            while pallets and pallets[0].spent:
                self._send_away(pallets.pop(0))
                moved_up = True
        while self.loads and self.loads[0].may_leave:
            load = self.open.pop(self.loads.popleft().number)
            self.checks.order_left(load)
            # After a power cut an order may have been opened twice. The later pallet is the one that counts.
            if all(other.label != load.label for other in self.loads):
                self.witness.left(load.label, aside=load.cleared)
            moved_up = True
        return moved_up

    def _send_away(self, pallet: Pallet) -> None:
        """An attendant sends round again a released pallet that its order still needs."""
        if not pallet.released:
            self.checks.removed()
        elif pallet.load.may_leave or pallet.rounds >= _REWORK_LIMIT:
            self._lose(pallet)
        else:
            self._carried += 1
            again = Pallet(pallet.load, pallet.line, pallet.sku, rounds=pallet.rounds + 1)
            self.motion.after(self.config.rework_seconds, self._come_back, again)

    def _come_back(self, pallet: Pallet) -> None:
        self._carried -= 1
        self.infeed.insert(0, pallet)
        self._feed_soon()

    def _lose(self, pallet: Pallet) -> None:
        self.witness.mishap(pallet.load.label)
        self.called.discard((pallet.load.number, pallet.line))
        self.checks.removed()

    def _survey(self) -> None:
        self._survey_asked, self._jobs_since_survey = False, 0
        self._count()
        found = [
            Found(Buffer.ORDER, load.number, max(0, load.size - load.drops), load.cleared, False)
            for load in self.loads
        ]
        for buffer, pallets in ((Buffer.PRODUCT, self.products), (Buffer.CAROUSEL, self.carousel)):
            found += [Found(buffer, *pallet.read, pallet.spent, pallet.released) for pallet in pallets]
        for report in (Survey(len(found), self._robot, self._last_order, self._scans), *found):
            self.report(report)

    def _count(self) -> None:
        self.checks.count(self._carried + len(self.infeed) + len(self.products) + len(self.carousel))

    # Faults

    def fail(self, fault: str, seconds: float, random: Random) -> None:
        match fault:
            case "no-read" | "misread" | "double-read":
                self._bad_reads.append(fault)
            case "dropped-pick":
                self._bad_picks.append(Outcome.DROPPED)
            case "short-pick":
                self._bad_picks.append(Outcome.EMPTY)
            case _ if fault == OUT_OF_STOCK:
                self._sell_outs.due += 1
            case "pallet-removed" if self.infeed:
                self._lose(self.infeed.pop(random.randrange(len(self.infeed))))
            case "jam":
                self.stop(Cause.JAM, seconds)
