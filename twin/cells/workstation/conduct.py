"""Holds the workstation's controller to its limits, and finds an idle robot and needless moves."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import chain, islice
from typing import ClassVar

from twin.cells.conduct import Conduct
from twin.cells.workstation.checks import Load
from twin.cells.workstation.model import Pallet, WorkstationModel
from twin.cells.workstation.signals import Call, Done, Job, Move, Open, Outcome, Scan
from twin.core.handshake import SERIAL_WRAP


@dataclass(slots=True)
class _Order:
    opened_at: float
    failures: Counter[int] | None = None


class WorkstationConduct(Conduct[WorkstationModel]):
    alarm_causes: ClassVar = {"tracking": ("drift",)}

    def __init__(self, model: WorkstationModel, leeway_seconds: float) -> None:
        super().__init__(model, leeway_seconds)
        self._config = model.config
        self._orders: dict[int, _Order] = {}
        self._order = self._job = self._products_at_done = 0
        self._picking: Pallet | None = None
        self._done_at = self._heard_at = self._opened_at = 0.0
        self._silent_at = -math.inf  # when missing_seconds last ran out, so that pallets may be called again
        self._was_crowded = False
        self.handlers |= {
            Open: self._open,
            Call: self._call,
            Job: self._begin,
            Done: self._done,
            Scan: self._heard,
        }

    def look(self, now: float) -> None:
        """An order that is being given up may crowd the carousel for a moment, so this takes two looks."""
        model, places = self.model, self._config.carousel_places
        self._orders = {number: order for number, order in self._orders.items() if number in model.open}
        early = 0
        if len(model.called) > places:
            in_reach = self._in_reach()
            pallets = chain(model.infeed, model.products, model.carousel)
            early = sum(not (each.spent or each.load.may_leave or each.load in in_reach) for each in pallets)
        if early > places and self._was_crowded:
            detail = (
                f"{early} pallets were called before their orders were in reach; carousel_places is {places}"
            )
            self.lapse("setting", detail, self._oldest_at, plain=True)
        self._was_crowded = early > places

    def ready_since(self) -> float | None:
        has_room = len(self.model.loads) < self._config.buffer_places
        return self._opened_at if has_room else None

    @property
    def _oldest_at(self) -> float:
        return next((order.opened_at for order in self._orders.values()), math.inf)

    def _in_reach(self) -> set[Load]:
        return set(islice(self.model.loads, self._config.reach_places))

    def _heard(self, report: Scan | Done, now: float) -> None:
        self._note_silence(now)
        self._heard_at = now

    def _note_silence(self, now: float) -> None:
        if now - self._heard_at > self._config.missing_seconds - self.early_seconds:
            self._silent_at = now

    def _open(self, command: Open, now: float) -> None:
        self.count("order", command.order, self._order % SERIAL_WRAP + 1, self._opened_at)
        self._order, self._opened_at = command.order, now
        self._orders.setdefault(command.order, _Order(now))

    def _call(self, call: Call, now: float) -> None:
        if (order := self._orders.get(call.order)) is None:
            return
        self._note_silence(now)
        is_there = (call.order, call.line) in self.model.called
        if is_there and order.opened_at > self._silent_at:
            self.lapse("needless", f'"{call}" came again while the pallet was there', order.opened_at, now)

    def _begin(self, job: Job, now: float) -> None:
        self._note_silence(now)
        if job.move != Move.PICK:
            self.blank(
                job, *(job[2:4] if job.move != Move.RELEASE else ()), job.move != Move.CLEAR and job[4]
            )
        if job.move == Move.SURVEY:
            self.blank(job, job.job)
            if self._silent_at < now:
                self.lapse("needless", f'"{job}" came, though no message was lost')
            return
        self.count("job", job.job, self._job % SERIAL_WRAP + 1, self._done_at)
        self._job, self._picking = job.job, None
        if now - self._done_at > self.leeway_seconds and self._had_a_pick():
            self.prompt(job, self._done_at, self._oldest_at)
        if job.move == Move.PICK:
            self._pick(job)
        elif job.move == Move.RELEASE and (pallet := self.model.pallet_of(job)) and pallet.spent:
            self.lapse("needless", f'"{job}" came for a pallet that was leaving already')
        elif (flaw := self._flaw_in(job)) and self._oldest_at > self._silent_at:
            self.lapse(
                "needless", f'"{job}" came, though {flaw}', self._oldest_at, now, job.move == Move.CLEAR
            )

    def _had_a_pick(self) -> bool:
        """Whether the last job left a pallet in reach for the order at the head. No policy may pass that."""
        model, reach = self.model, self._config.reach_places
        pallets = chain(model.products[: min(reach, self._products_at_done)], model.carousel[:reach])
        return any(_is_wanted(each) and each.load is model.loads[0] for each in pallets)

    def _pick(self, job: Job) -> None:
        pallet = self._picking = self.model.pallet_of(job)
        order = self._orders.get(pallet.load.number) if pallet else None
        if pallet and order and order.failures and order.failures[pallet.line] > self._config.repicks:
            detail = f"line {pallet.line} of order {pallet.load.label} was tried once more"
            self.lapse("setting", f"{detail} than repicks = {self._config.repicks} allows", order.opened_at)

    def _flaw_in(self, job: Job) -> str:
        model, config = self.model, self._config
        if job.move == Move.RELEASE:
            pallet = model.pallet_of(job)
            return "its order waits for that pallet" if pallet and _is_wanted(pallet) else ""
        if job.move == Move.CLEAR:
            if config.fed_by_line or not 1 <= job.order_place <= len(model.loads):
                return ""
            order = self._orders.get(model.loads[job.order_place - 1].number)
            failures = max(order.failures.values()) if order and order.failures else 0
            return "no line of it had used up its repicks" if failures <= config.repicks else ""
        in_reach = self._in_reach()
        if job.move == Move.ROTATE:
            of_use = any(each.spent or each.load in in_reach for each in model.carousel)
            return "" if of_use else "no order in reach needs a pallet of the carousel"
        blocks = len(model.products) >= config.buffer_places or any(
            each.released or (not each.spent and each.load in in_reach) for each in model.products
        )
        return "" if blocks else "the pallet at the head was in nobody's way"

    def _done(self, report: Done, now: float) -> None:
        self._heard(report, now)
        self._done_at, self._products_at_done = now, len(self.model.products)
        pallet, self._picking = self._picking, None
        if report.outcome == Outcome.REFUSED:
            self.lapse("needless", f"job {report.job} could not be done, though no message was lost")
        elif report.outcome and pallet is not None and (order := self._orders.get(pallet.load.number)):
            order.failures = order.failures or Counter()
            order.failures[pallet.line] += 1


def _is_wanted(pallet: Pallet) -> bool:
    return not (pallet.spent or pallet.load.may_leave) and pallet.read == (pallet.load.number, pallet.line)
