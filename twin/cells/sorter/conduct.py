"""Holds the sorter's controller to the keys for waves, lanes and missing totes."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

from twin.cells.conduct import Conduct
from twin.cells.sorter.model import SorterModel
from twin.cells.sorter.policies import POLICIES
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
    Wave,
)

_PASSAGE_KEPT_SECONDS = 3600.0
_AUDIT_SECONDS = 200.0  # by then a controller has looked for missing totes again


@dataclass(slots=True, eq=False)
class _Wave:
    number: int
    picked_at: float = math.inf
    orders: list["_Order"] = field(default_factory=list)
    totes: int = 0
    had_lane: int = 0
    could_be_full: bool = False
    staged: bool = False


@dataclass(slots=True, eq=False)
class _Order:
    label: str
    size: int
    wave: _Wave
    picked_at: float
    barcodes: list[str] = field(default_factory=list)
    released: bool = False
    lane: int = 0
    seen: int = 0
    sent: int = 0
    sorted: int = 0


@dataclass(slots=True, eq=False)
class _Tote:
    order: _Order
    heard_at: float = math.inf
    seen: bool = False
    sent: bool = False
    repicks: int = 0


@dataclass(slots=True)
class _Passage:
    barcode: str
    tote: _Tote
    scanned_at: float
    lane_was_free: bool
    lane: int | None = None
    late: bool = False


class SorterConduct(Conduct[SorterModel]):
    alarm_causes: ClassVar = {"stray": (), "astray": (), "scanner": ("no-read", "misread", "tote-added")}

    def __init__(self, model: SorterModel, leeway_seconds: float) -> None:
        super().__init__(model, leeway_seconds)
        self._config = model.config
        self._orders: dict[str, _Order] = {}
        self._totes: dict[str, _Tote] = {}
        self._passages: dict[int, _Passage] = {}
        self._holding: set[_Order] = set()  # those that may be keeping a lane from others
        self._latest_in: dict[int, _Order] = {}
        self._refusing_since: dict[int, float] = {}
        self._latest, self._next = _Wave(0), _Wave(1)
        self._unsent = self._may_evict = 0
        self._sorted_at = 0.0
        self._due_at: float | None = 0.0
        self._missed_at = self._late_at = self._stalled_at = self._overdue_at = -math.inf
        self.handlers |= {
            Pick: self._pick,
            Wave: self._wave,
            Close: self._close,
            Merged: self._merged,
            Scan: self._scanned,
            Divert: self._divert,
            Diverted: self._diverted,
        }

    def look(self, now: float) -> None:
        long_ago = now - _PASSAGE_KEPT_SECONDS
        self._passages = {n: each for n, each in self._passages.items() if each.scanned_at > long_ago}

    def ready_since(self) -> float | None:
        return None if self._orders else self._sorted_at

    @property
    def _oldest_at(self) -> float:
        return next((order.picked_at for order in self._orders.values()), math.inf)

    @property
    def _known_from(self) -> float:
        return min(self._oldest_at, self.oldest_open_at)

    # Waves

    def _pick(self, pick: Pick, now: float) -> None:
        if not pick.wave:
            self._repick(pick.barcode, now)
            return
        if (order := self._orders.get(pick.order)) is None:
            self._join_wave(pick)
            wave = self._next
            order = self._orders[pick.order] = _Order(pick.order, pick.totes, wave, now)
            wave.orders.append(order)
            wave.totes, wave.picked_at = wave.totes + pick.totes, min(wave.picked_at, now)
        for barcode in self.model.barcodes_of(pick):
            order.barcodes.append(barcode)
            self._totes[barcode] = _Tote(order)

    def _join_wave(self, pick: Pick) -> None:
        config, wave, latest = self._config, self._next, self._latest
        self.count("wave", pick.wave, wave.number, latest.picked_at)
        if wave.orders and (
            wave.totes >= config.wave_totes or wave.totes + pick.totes > config.wave_max_totes
        ):
            limits = f"wave_totes is {config.wave_totes}, and wave_max_totes {config.wave_max_totes}"
            detail = f"wave {wave.number} had {wave.totes} totes, and got {pick.totes} more; {limits}"
            self.lapse("setting", detail, wave.picked_at)
        elif not wave.orders and latest.could_be_full and latest.totes + pick.totes <= config.wave_max_totes:
            detail = f"wave {latest.number} left with {latest.totes} totes, though order {pick.order} fitted"
            self.lapse(
                "setting", f"{detail}; wave_totes is {config.wave_totes}", latest.picked_at, plain=True
            )

    def _wave(self, command: Wave, now: float) -> None:
        wave = self._next
        self.count("wave", command.wave, wave.number, self._latest.picked_at)
        if command.wave < wave.number:
            return
        if not command.release:
            wave.staged = True
            return
        name = self._config.policy
        if name in POLICIES and wave.staged != getattr(POLICIES[name], "reads_upstream", False):
            how = "was staged" if wave.staged else "was not staged"
            self.lapse("setting", f"wave {wave.number} {how}, and the policy is {name}", wave.picked_at)
        self._judge_release(command, now)
        wave.could_be_full = self.never_short and wave.totes < self._config.wave_totes
        for order in wave.orders:
            order.released = True
            for barcode in order.barcodes:
                if (tote := self._totes.get(barcode)) is not None:
                    tote.heard_at = now
            self._unsent += order.size - order.sent
        self._latest, self._next, self._due_at = wave, _Wave(command.wave + 1), None
        self._review(now)

    def _judge_release(self, command: Wave, now: float) -> None:
        config, oldest_at = self._config, self._oldest_at
        calm_from = now if self._due_at is None else self._due_at
        if self._missed_at > calm_from - config.loop.section3_seconds:
            return  # a miss sets other totes back, and the controller knows that first
        if self._due_at is not None:
            if now - oldest_at < config.missing_seconds and self._overdue_at < self._due_at - _AUDIT_SECONDS:
                self.prompt(command, max(self._due_at, self._next.picked_at), self._known_from)
        elif not self._is_due(reserved=0 if config.policy == "incidental" else config.lanes):
            latest = self._latest
            detail = (
                f"wave {command.wave} was released with {self._unsent} totes to sort, when {latest.had_lane} "
                f"of the {len(latest.orders)} orders before it had had a lane; release is {config.release}"
            )
            self.lapse("setting", detail, min(self._known_from, latest.picked_at), now)

    def _is_due(self, reserved: int = 0) -> bool:
        """No command shows that a policy has ``reserved`` a lane for an order."""
        config, latest = self._config, self._latest
        if config.release == "count":
            return self._unsent <= config.count_totes_per_lane * config.lanes
        return not self._unsent or (
            config.release == "overlap"
            and 100 * (latest.had_lane + reserved) >= config.overlap_percent * len(latest.orders)
        )

    def _review(self, now: float) -> None:
        if not self._is_due():
            self._due_at = None
        elif self._due_at is None:
            self._due_at = now

    # Lanes

    def _merged(self, report: Merged | Scan, now: float) -> _Tote | None:
        if (tote := self._totes.get(report.barcode)) is not None:
            tote.heard_at = now
            if not tote.seen:
                tote.seen = True
                tote.order.seen += 1
        return tote

    def _scanned(self, scan: Scan, now: float) -> None:
        if (tote := self._merged(scan, now)) is not None and scan.tote not in self._passages:
            self._passages[scan.tote] = _Passage(scan.barcode, tote, now, self._could_begin(tote.order))

    def _could_begin(self, order: _Order) -> bool:
        config = self._config
        return len(self._holding) < config.lanes and (
            order.seen == order.size or not config.needs_whole(order.size)
        )

    def _divert(self, command: Divert, now: float) -> None:
        if command.guard:
            self._judge_guard(command, now)
        if (passage := self._passages.get(command.tote)) is None or passage.lane is not None:
            return
        passage.lane, tote = command.lane, passage.tote
        order = tote.order
        if self._orders.get(order.label) is not order:
            return
        if command.lane not in (RECIRCULATE, REJECT):
            self._send(passage, order, command.lane, now)
        elif not (tote.repicks or tote.sent or passage.late):  # one that was picked again may have a twin
            self._pass_over(command, passage, now)

    def _judge_guard(self, command: Divert, now: float) -> None:
        """A guard is a tote that went for the same lane a moment ago. Any other can only cause a miss."""
        guard = self._passages.get(command.guard)
        if command.lane in (RECIRCULATE, REJECT):
            self.blank(command, command.guard)
        elif guard is not None and guard.lane != command.lane:
            self.lapse("numbering", f"{command!r} names a guard that is not for its lane", calm_from=now)

    def _send(self, passage: _Passage, order: _Order, lane: int, now: float) -> None:
        if not order.lane:
            self._begin(order, lane, now)
        order.lane, self._latest_in[lane] = lane, order
        if not (passage.late or passage.tote.sent):
            passage.tote.sent = True
            order.sent += 1
            self._unsent -= 1
        if order.sent == order.size and self._config.handover == "scan":
            self._holding.discard(order)
        else:
            self._holding.add(order)
        self._review(now)

    def _begin(self, order: _Order, lane: int, now: float) -> None:
        config, other = self._config, self._latest_in.get(lane)
        order.wave.had_lane += 1
        if order.seen < order.size and config.needs_whole(order.size) and not self._has_stalled(now):
            detail = f"order {order.label} got a lane with {order.seen} of its {order.size} totes on the loop"
            self.lapse("setting", f"{detail}; completion is enforced", order.picked_at, now)
        if config.handover == "confirm" and other in self._holding and other is not None and other.sent:
            detail = f"order {order.label} got lane {lane} before order {other.label} was all in it"
            self.lapse("setting", f"{detail}; handover is confirm", other.picked_at, now)

    def _pass_over(self, command: Divert, passage: _Passage, now: float) -> None:
        config, order = self._config, passage.tote.order
        if command.lane == REJECT:
            self._has_stalled(now)
            if self._may_evict:
                self._may_evict -= 1
                return
            cause = "its label was read, and the loop has not stalled"
        elif order.sorted:
            cause = f"its order is in lane {order.lane}"
        elif (
            passage.lane_was_free
            and config.policy == "incidental"
            and self._could_begin(order)
            and self._missed_at < now - config.loop.section3_seconds
        ):
            cause = "a lane was free, and the policy is incidental"
        else:
            return
        went = "was rejected" if command.lane == REJECT else "was sent round"
        self.lapse("needless", f"tote {passage.barcode} {went}, though {cause}", self._known_from, now)

    def _has_stalled(self, now: float) -> bool:
        if now - self._sorted_at > self._config.stall_seconds - self.early_seconds:
            self._stalled_at, self._may_evict = now, self._config.loop.totes
        return now - self._stalled_at <= self.leeway_seconds

    def _diverted(self, report: Diverted, now: float) -> None:
        if (passage := self._passages.pop(report.tote, None)) is None:
            return
        tote, order = passage.tote, passage.tote.order
        if report.outcome == Outcome.LATE:
            self._missed_at = self._late_at = now
            passage.late, self._passages[report.tote] = True, passage  # its answer may yet take a lane
        elif passage.lane in (None, RECIRCULATE, REJECT) or self._orders.get(order.label) is not order:
            return
        elif report.lane == passage.lane:
            self._has_stalled(now)
            self._sorted_at = now
            self._refusing_since.pop(report.lane, None)
            self._totes.pop(passage.barcode, None)
            order.sorted += 1
            if order.sorted >= order.size:
                self._end(order, now)
        elif tote.sent:
            self._refusing_since.setdefault(passage.lane or 0, now)
            self._missed_at, tote.sent = now, False
            order.sent -= 1
            self._unsent += 1
            self._holding.add(order)
            self._review(now)

    # Missing totes

    def _repick(self, barcode: str, now: float) -> None:
        if (tote := self._totes.get(barcode)) is None:
            self.lapse("needless", f"tote {barcode} was picked again, and no order waits for it", 0.0, now)
            return
        config, picked_at, unheard = self._config, tote.order.picked_at, now - tote.heard_at
        if tote.repicks >= config.repicks:
            detail = f"tote {barcode} was picked {tote.repicks + 2} times; repicks is {config.repicks}"
            self.lapse("setting", detail, picked_at)
        elif self._is_about(tote, now):
            detail = f"tote {barcode} was picked again after {unheard:.0f} s"
            self.lapse("setting", f"{detail}; missing_seconds is {config.missing_seconds:g}", picked_at, now)
        elif not tote.repicks and self.model.is_queued(barcode):
            self.lapse(
                "needless", f"tote {barcode} was picked again while it queued to enter", picked_at, now
            )
        tote.repicks, tote.heard_at = tote.repicks + 1, now

    def _close(self, command: Close, now: float) -> None:
        if (order := self._orders.get(command.order)) is None:
            return  # its last confirmation may have been lost; if not, the end-to-end judge speaks
        if not self._is_hopeless(order, now):
            detail = f"order {order.label} was given up before repicks or give_up_seconds were used up"
            self.lapse("setting", detail, order.picked_at, now)
        if order.released:
            self._unsent -= order.size - order.sent
            order.wave.had_lane += not order.lane
        else:
            order.wave.orders.remove(order)
            order.wave.totes -= order.size
        self._end(order, now)
        self._review(now)

    def _is_hopeless(self, order: _Order, now: float) -> bool:
        config, totes = self._config, filter(None, map(self._totes.get, order.barcodes))
        refused_seconds = now - min(self._refusing_since.values(), default=now)
        return (
            any(tote.repicks >= config.repicks and not self._is_about(tote, now) for tote in totes)
            or refused_seconds > config.give_up_seconds - self.early_seconds
            or now - self._late_at < config.give_up_seconds
        )

    def _is_about(self, tote: _Tote, now: float) -> bool:
        """Whether the controller has heard of it too lately to call it missing."""
        return self.leeway_seconds < now - tote.heard_at < self._config.missing_seconds - self.early_seconds

    def _end(self, order: _Order, now: float) -> None:
        del self._orders[order.label]
        self._holding.discard(order)
        for barcode in order.barcodes if order.sorted < order.size else ():
            if (tote := self._totes.get(barcode)) is not None and tote.order is order:
                del self._totes[barcode]
        if now - order.picked_at > self._config.missing_seconds:
            self._overdue_at = now
