"""The loop sorter's equipment and PLC logic.

    induction -> merge, scanner 1 -> section 1 -> section 2 -> scanner 2 -> section 3 -> section 4 -> merge
                                                                            (diverters)

Sections 1, 2 and 4 accumulate: a tote crosses one in its travel time, and then waits at its end for room.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from random import Random

from twin.cells.checking import Finished
from twin.cells.kind import OUT_OF_STOCK
from twin.cells.machine import Machine, Port
from twin.cells.setup import Setup
from twin.cells.sorter.checks import Consignment, SorterChecks
from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.signals import (
    ORDER_LABEL_BYTES,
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
    tote_label,
)
from twin.cells.sorter.waves import MAX_ORDER_TOTES
from twin.cells.witness import Owed
from twin.core.durations import INSTANT
from twin.core.handshake import SERIAL_WRAP, ahead
from twin.core.operable import EVERY_ORDER
from twin.core.orders import Line, Order
from twin.core.signals import Cause, Message
from twin.core.tags import fit

_REWORK_LIMIT = 20  # the attendant sets aside a tote that keeps coming back
_COUNT_EVERY = 64
_ORDERS_REMEMBERED = 2000
_LATE_MEMORY = 1024
_UPSTREAM_SECONDS = 0.5  # from tote to tote at the upstream scanner


@dataclass(slots=True, eq=False)
class _Tote:
    barcode: str
    order: Consignment | None
    ready_at: float = 0.0
    rejections: int = 0


@dataclass(slots=True)
class _Section:
    name: str
    capacity: int
    travel_seconds: float
    totes: deque[_Tote] = field(default_factory=deque)


@dataclass(slots=True)
class _Passage:
    tote: _Tote
    command: Divert | None = None


@dataclass(slots=True)
class _Lane:
    """``cleared_at`` is when the packer will have taken off all that it holds."""

    cleared_at: float = 0.0
    last_missed: int = 0
    stuck: int = 0
    blocked: int = 0


class SorterModel(Machine[SorterConfig]):
    def __init__(self, setup: Setup[SorterConfig], port: Port) -> None:
        super().__init__(setup, port)
        loop = self.config.loop
        self.delivered: int = 0
        self.checks = SorterChecks(self.violate)
        self._random = setup.random("waves")
        self._noise, self._greatest_slip = setup.random("travel"), loop.greatest_slip
        self._orders: dict[str, Consignment] = {}
        self._picked = Finished(_ORDERS_REMEMBERED)
        self._waves: dict[int, list[_Tote]] = {}
        self._staged: set[int] = set()
        self._feed: deque[_Tote] = deque()
        self._section1, self._section2, self._section4 = (
            _Section(f"section {number}", totes, totes * loop.tote_seconds)
            for number, totes in (
                (1, loop.section1_totes),
                (2, loop.section2_totes),
                (4, loop.section4_totes),
            )
        )
        self._section3: dict[int, _Passage] = {}
        self._carried = 0  # totes in people's hands
        self._lanes = {number: _Lane() for number in (*range(1, self.config.lanes + 1), REJECT)}
        self._tracked = 0
        self._late: deque[int] = deque(maxlen=_LATE_MEMORY)
        self._staged_at = self._merge_free_at = self._gate_free_at = 0.0
        self._wake_at = math.inf
        self._bad_reads: deque[str] = deque()
        self._failing_diverts = self._sell_outs = 0

    def start(self) -> None:
        """The loop is empty, and has nothing to report."""

    def announce(self) -> None:
        """Every tote announces itself at the scanners."""

    def state_changed(self) -> None:
        self._wake_in(0.0)

    def execute(self, command: Message) -> None:
        if isinstance(command, Divert):
            self._take_destination(command)
        elif isinstance(command, Pick):
            self._pick(command)
        elif isinstance(command, Wave):
            self._stage(command)
        elif isinstance(command, Close) and command.order == EVERY_ORDER:
            self._give_up_all()
        elif isinstance(command, Close) and (order := self._orders.pop(command.order, None)):
            order.closed = True
            self.witness.left(order.label, _lane_name(order.lane), aside=True)

    def finish(self, drained: bool) -> None:
        self._count()
        if drained:
            self.checks.drained(self._orders)

    def owed(self, order: Order) -> Owed:
        """The sorter sees totes, and not what is in them."""
        label, barcodes = (
            fit(order.id, ORDER_LABEL_BYTES),
            [line.barcode for line in order.lines if line.barcode],
        )
        totes = sum(self.counted(line, line.quantity)[1] for line in order.lines if not line.barcode)
        barcodes += [f"{label}/{number}" for number in range(1, min(totes, MAX_ORDER_TOTES + 1) + 1)]
        wanted = dict.fromkeys(barcodes, 1)
        return {label: wanted} if len(wanted) > self.config.bypass_singles else {}

    def counted(self, line: Line, pieces: int) -> tuple[str, int]:
        per_tote = None if line.barcode else self.config.units_per_tote
        return line.barcode or "", -(-pieces // per_tote) if per_tote else min(1, pieces)

    def near_wrap(self, random: Random) -> None:
        self._tracked = SERIAL_WRAP - random.randrange(200)

    # Picking

    def barcodes_of(self, pick: Pick) -> list[str]:
        numbers = range(1, min(pick.totes, MAX_ORDER_TOTES) + 1)
        return [pick.barcode] if pick.barcode else [tote_label(pick.order, n) for n in numbers]

    def is_queued(self, barcode: str) -> bool:
        """Whether the tote waits at the induction, and has never been on the loop."""
        return any(tote.barcode == barcode and not tote.rejections for tote in self._feed)

    def _pick(self, pick: Pick) -> None:
        order = self._orders.get(pick.order)
        if order is None and (
            pick.wave or pick.order not in self._picked
        ):  # the first pick may have been lost
            order = self._orders[pick.order] = Consignment(pick.order, pick.totes)
            self.witness.began(pick.order)
            self._picked.add(pick.order)
        elif order is not None and not pick.barcode:
            self.checks.picked_again(order)
        barcodes = self.barcodes_of(pick)
        if order is not None and self._sell_outs and barcodes and not order.sold_out:
            self._sell_outs, order.sold_out = self._sell_outs - 1, barcodes[0]
            self.witness.sold_out(order.label)
        if order is not None and order.sold_out in barcodes:
            barcodes.remove(order.sold_out)
        self.checks.created(len(barcodes))
        for barcode in barcodes:
            if pick.wave:
                self._waves.setdefault(pick.wave, []).append(_Tote(barcode, order))
            else:
                self._carry_to_induction(_Tote(barcode, order))

    def _give_up_all(self) -> None:
        """The packers clear every lane, and the waves that wait are set aside."""
        for order in self._orders.values():
            order.closed = True
            self.witness.left(order.label, _lane_name(order.lane), aside=True)
        for _ in range(sum(map(len, self._waves.values()))):
            self.checks.removed()
        self._orders, self._waves, self._staged = {}, {}, set()

    def _stage(self, command: Wave) -> None:
        totes = self._waves.get(command.wave, [])
        if command.wave not in self._staged:
            self._random.shuffle(totes)  # pickers in many zones work on a wave at once
            if totes and not command.release:
                self._staged.add(command.wave)
                for tote in totes:
                    self._staged_at = max(self._staged_at, self.motion.now) + _UPSTREAM_SECONDS
                    self.motion.after(self._staged_at - self.motion.now, self.report, Staged(tote.barcode))
        if command.release:
            self._staged.discard(command.wave)
            self._induct(self._waves.pop(command.wave, []))

    def _induct(self, totes: list[_Tote]) -> None:
        for tote in totes:
            tote.ready_at = self.motion.now + self.config.loop.induction_seconds
        self._feed.extend(totes)
        self._wake_in(self.config.loop.induction_seconds)

    def _carry_to_induction(self, tote: _Tote) -> None:
        def arrive() -> None:
            self._carried -= 1
            self._induct([tote])

        self._carried += 1
        self.motion.after(self.config.rework_seconds, arrive)

    # The accumulating sections

    def _wake_in(self, seconds: float) -> None:
        due = self.motion.now + seconds
        if due < self._wake_at - INSTANT:
            self._wake_at = due
            self.motion.after(seconds, self._flow, due)

    def _flow(self, due: float) -> None:
        """Move every tote that can move, from scanner 2 backwards, and sleep until the next one can."""
        if due != self._wake_at:
            return
        self._wake_at = math.inf
        now = self.motion.now
        if (gate := self._gate_due()) <= now + INSTANT:
            self._gate_free_at = now + self.config.loop.gap_seconds
            self._scan(self._section2.totes.popleft())
            gate = self._gate_due()
        if (transfer := self._transfer_due()) <= now + INSTANT:
            self._enter(self._section2, self._section1.totes.popleft(), now)
            gate, transfer = self._gate_due(), self._transfer_due()
        if (merge := self._merge_due()) <= now + INSTANT:
            self._merge(now)
            transfer, merge = self._transfer_due(), self._merge_due()
        self._wake_in(max(0.0, min(gate, transfer, merge) - now))

    def _gate_due(self) -> float:
        totes = self._section2.totes
        return max(totes[0].ready_at, self._gate_free_at) if totes else math.inf

    def _transfer_due(self) -> float:
        totes, onward = self._section1.totes, self._section2
        return totes[0].ready_at if totes and len(onward.totes) < onward.capacity else math.inf

    def _merge_due(self) -> float:
        if len(self._section1.totes) >= self._section1.capacity:
            return math.inf
        returning = self._section4.totes[0].ready_at if self._section4.totes else math.inf
        fresh = self._feed[0].ready_at if self._feed and self.supervised else math.inf
        return max(min(returning, fresh), self._merge_free_at)

    def _merge(self, now: float) -> None:
        returning = self._section4.totes
        tote = (returning if returning and returning[0].ready_at <= now + INSTANT else self._feed).popleft()
        self._merge_free_at = now + self.config.loop.merge_seconds
        self._enter(self._section1, tote, now)
        if self.supervised:
            self.report(Merged(self._read(tote)[0], bool(self._feed)))

    def _enter(self, section: _Section, tote: _Tote, now: float) -> None:
        tote.ready_at = now + section.travel_seconds
        if self._greatest_slip and section is not self._section4:
            tote.ready_at += section.travel_seconds * self._greatest_slip * self._noise.uniform(-1, 1)
        section.totes.append(tote)
        self.checks.holds(section.name, len(section.totes), section.capacity)

    # Section 3

    def _read(self, tote: _Tote) -> tuple[str, Read, int]:
        """What a scanner makes of a label, and how many times it says so."""
        fault = self._bad_reads.popleft() if self._bad_reads else ""
        if fault == "no-read":
            return "", Read.NONE, 1
        if fault == "misread":
            return "?" + tote.barcode[1:-1], Read.GOOD, 1
        return tote.barcode, Read.GOOD, 2 if fault == "double-read" else 1

    def _scan(self, tote: _Tote) -> None:
        tracked = self._tracked = self._tracked % SERIAL_WRAP + 1
        self._section3[tracked] = _Passage(tote)
        if tracked % _COUNT_EVERY == 0:
            self._count()
        if not self.supervised:
            self.motion.after(self.config.loop.section3_seconds, self._recirculate, tracked, None)
            return
        self.motion.after(self.config.deadline_seconds, self._commit, tracked)
        barcode, status, times = self._read(tote)
        for _ in range(times):
            self.report(Scan(tracked, barcode, status))

    def _take_destination(self, command: Divert) -> None:
        if command.tote in self._late:
            self._note_miss(command)
        elif (passage := self._section3.get(command.tote)) is not None:
            if passage.command is None:
                passage.command = command
            else:
                self.violate("done-twice", f"tote {passage.tote.barcode} was given a second destination")

    def _commit(self, tracked: int) -> None:
        """The last moment at which the first diverter could still be told."""
        config = self.config
        command = self._section3[tracked].command
        rest = config.loop.section3_seconds - config.deadline_seconds
        if command is None:
            self.late += 1
            self._late.append(tracked)
            self.report(Diverted(tracked, RECIRCULATE, Outcome.LATE))
            self.motion.after(rest, self._recirculate, tracked, None)
        elif command.lane in self._lanes:
            seconds = config.diverter_seconds(min(command.lane, config.lanes + 1))
            self.motion.after(seconds - config.deadline_seconds, self._divert, command, seconds)
        else:
            outcome = Outcome.AS_ASKED if command.lane == RECIRCULATE else Outcome.NO_SUCH_LANE
            self.motion.after(rest, self._recirculate, tracked, outcome)

    def _divert(self, command: Divert, travelled_seconds: float) -> None:
        outcome = self._try_diverter(command)
        if outcome is not Outcome.AS_ASKED:
            self._note_miss(command)
            self.report(Diverted(command.tote, RECIRCULATE, outcome))
            rest = self.config.loop.section3_seconds - travelled_seconds
            self.motion.after(rest, self._recirculate, command.tote, None)
            return
        tote = self._section3.pop(command.tote).tote
        if command.lane == REJECT:
            self._rework(tote)
        else:
            self._pack(command.lane, tote)
        self.report(Diverted(command.tote, command.lane, outcome))

    def _try_diverter(self, command: Divert) -> Outcome:
        lane = self._lanes[command.lane]
        if command.guard and lane.last_missed and ahead(lane.last_missed, command.guard, SERIAL_WRAP) >= 0:
            return Outcome.GUARDED
        if lane.blocked or self._held(lane) >= self.config.lane_totes:
            return Outcome.LANE_FULL
        if self._failing_diverts:
            self._failing_diverts -= 1
            return Outcome.DIVERTER_FAILED
        return Outcome.DIVERTER_FAILED if lane.stuck else Outcome.AS_ASKED

    def _note_miss(self, command: Divert) -> None:
        lane = self._lanes.get(command.lane)
        if lane and (not lane.last_missed or ahead(command.tote, lane.last_missed, SERIAL_WRAP) > 0):
            lane.last_missed = command.tote

    def _recirculate(self, tracked: int, outcome: Outcome | None) -> None:
        self._enter(self._section4, self._section3.pop(tracked).tote, self.motion.now)
        self._wake_in(self._section4.travel_seconds)
        if outcome is not None:
            self.report(Diverted(tracked, RECIRCULATE, outcome))

    # Lanes

    def _held(self, lane: _Lane) -> int:
        work = lane.cleared_at - self.env.now
        return math.ceil(work / self.config.pack_seconds - INSTANT) if work > 0 else 0

    def _pack(self, number: int, tote: _Tote) -> None:
        lane = self._lanes[number]
        lane.cleared_at = max(lane.cleared_at, self.env.now) + self.config.pack_seconds
        self.checks.holds(f"lane {number}", self._held(lane), self.config.lane_totes)
        self.delivered += 1
        if tote.order is not None and not tote.order.closed:
            self.witness.put(tote.order.label, tote.barcode)
            self.witness.left(tote.order.label, _lane_name(number))
        self.checks.entered_lane(number, tote.barcode, tote.order)
        if (
            tote.order is not None
            and not tote.order.open
            and self._orders.get(tote.order.label) is tote.order
        ):
            del self._orders[tote.order.label]

    def _rework(self, tote: _Tote) -> None:
        """The attendant sends round again a tote that an order still needs, and sets any other aside."""
        tote.rejections += 1
        needed = tote.order is not None and tote.order.open and tote.barcode not in tote.order.sorted
        if needed and tote.rejections <= _REWORK_LIMIT:
            self._carry_to_induction(tote)
        else:
            self.checks.removed()

    def _count(self) -> None:
        sections = (self._section1, self._section2, self._section4)
        places = (self._feed, self._section3, *self._waves.values(), *(each.totes for each in sections))
        self.checks.count(self._carried + sum(map(len, places)))

    # Faults

    def fail(self, fault: str, seconds: float, random: Random) -> None:
        lane = self._lanes[random.randint(1, self.config.lanes)]
        match fault:
            case "no-read" | "misread" | "double-read":
                self._bad_reads.append(fault)
            case "failed-divert":
                self._failing_diverts += 1
            case _ if fault == OUT_OF_STOCK:
                self._sell_out()
            case "stuck-diverter":
                lane.stuck += 1
                self.repair_after(seconds, lambda: setattr(lane, "stuck", lane.stuck - 1))
            case "full-lane":
                lane.blocked += 1
                self.repair_after(seconds, lambda: setattr(lane, "blocked", lane.blocked - 1))
            case "jam":
                self.stop(Cause.JAM, seconds)
            case "tote-added":
                self.checks.created()
                self._induct([_Tote(f"STRAY-{random.randrange(10**6):06}", None)])
            case "tote-removed":
                self._remove_by_hand(random)

    def _sell_out(self) -> None:
        """It takes the last tote that waits for the induction; with none, the next to be picked."""
        tote = self._feed[-1] if self._feed else None
        if tote is None or tote.order is None or tote.order.sold_out:
            self._sell_outs += 1
            return
        tote.order.sold_out = self._feed.pop().barcode
        self.witness.sold_out(tote.order.label)
        self.checks.removed()

    def _remove_by_hand(self, random: Random) -> None:
        places = (self._feed, self._section1.totes, self._section2.totes, self._section4.totes)
        if in_reach := [(place, tote) for place in places for tote in place]:
            place, tote = random.choice(in_reach)
            place.remove(tote)
            if tote.order is not None:
                self.witness.mishap(tote.order.label)
            self.checks.removed()
            self._wake_in(0.0)


def _lane_name(number: int) -> str:
    return f"lane {number}" if number else ""
