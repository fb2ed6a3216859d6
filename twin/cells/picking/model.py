"""The terminals' PLC logic, and the faults of people who pick."""

from abc import abstractmethod
from collections import Counter, deque
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple, TypeVar

from twin.cells.checking import SellOuts
from twin.cells.kind import OUT_OF_STOCK
from twin.cells.machine import Machine, Port
from twin.cells.picking.checks import PickingChecks
from twin.cells.picking.config import MOST_STOPS, PickingConfig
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
from twin.cells.picking.stock import Stock
from twin.cells.setup import Setup
from twin.core.signals import Message, PackML

_RECALL_SECONDS = 1.0
_MISHAPS_KEPT = 16  # they pile up while nobody picks

ConfigT = TypeVar("ConfigT", bound=PickingConfig)


class _Mishap(NamedTuple):
    """What the next stop will meet: a SKU that is out of stock for a while, or else a share of its units."""

    empty_seconds: float | None
    share: float


@dataclass(slots=True)
class PickList:
    """A batch as the terminals hold it. ``orders`` is keyed by slot, and ``stops`` by slot and line."""

    number: int
    orders: dict[int, Assign] = field(default_factory=dict)
    stops: dict[tuple[int, int], Stop] = field(default_factory=dict)
    shorts: list[Picked] = field(default_factory=list)


class PickingModel(Machine[ConfigT]):
    """People finish the batches that they hold even when the controller is lost."""

    def __init__(self, setup: Setup[ConfigT], port: Port, stock: Stock, pickers: int) -> None:
        super().__init__(setup, port)
        self.checks = PickingChecks(self.config, stock, setup.orders or (), self.violate)
        self.absences = dict.fromkeys(range(1, pickers + 1), 0)
        self._stock = stock
        self._arriving: PickList | None = None
        self._accepted: Accepted | None = None
        self._open: dict[int, PickList] = {}
        self._finished: deque[tuple[Finished, list[Picked]]] = deque(maxlen=self.config.batches_remembered)
        self._mishaps: deque[_Mishap] = deque()
        self._empty: list[str] = []
        self._sell_outs = SellOuts(self.witness)
        self._still_since: float | None = None
        self._still_seconds = 0.0

    @abstractmethod
    def received(self, pick_list: PickList) -> None:
        """A whole batch has arrived."""

    @abstractmethod
    def attendance_changed(self, picker: int) -> None:
        """The picker has signed off or on; ``absences`` says which."""

    @property
    def timer(self) -> float:
        """The terminals' clock, which pauses while the cell stands still."""
        return (self.env.now if self._still_since is None else self._still_since) - self._still_seconds

    @property
    def last_accepted(self) -> int:
        return self._accepted.batch if self._accepted else 0

    def state_changed(self) -> None:
        moving = self.machine_state.state in (PackML.EXECUTE, PackML.SUSPENDED)
        if moving and self._still_since is not None:
            self._still_seconds += self.env.now - self._still_since
            self._still_since = None
        elif not moving and self._still_since is None:
            self._still_since = self.env.now

    def start(self) -> None:
        self.call()

    def call(self) -> None:
        """Ask for the next batch, unless we are already waiting for it."""
        if self._arriving is None:
            self._arriving = PickList(self.last_accepted + 1)
            self.report(Call(self._arriving.number))

    def announce(self) -> None:
        if self._accepted:
            self.report(self._accepted)
        for finished, shorts in self._finished:
            for report in (*shorts, finished):
                self.report(report)
        for pick_list in self._open.values():
            for short in pick_list.shorts:
                self.report(short)
        for picker, absences in self.absences.items():
            self.report(Attendance(picker, not absences))
        if self._arriving:
            self.report(Call(self._arriving.number))

    def execute(self, command: Message) -> None:
        arriving = self._arriving
        if not isinstance(command, Assign | Stop | Release) or 0 < command.batch <= self.last_accepted:
            return  # sent again by a controller that had not yet seen it accepted
        if arriving is None or command.batch != arriving.number:
            self.violate("bad-command", f"batch {command.batch} was sent without being called for")
        elif isinstance(command, Assign):
            arriving.orders[command.slot] = command
            self.report(Assigned(*command))
        elif isinstance(command, Release):
            self._release(arriving, command)
        elif not (1 <= command.zone <= self._stock.zones and 1 <= command.position <= self._stock.positions):
            self.violate("bad-command", f"there is no position {command.position} in zone {command.zone}")
        elif len(arriving.stops) <= MOST_STOPS:
            arriving.stops[command.slot, command.line] = command

    def _release(self, arriving: PickList, command: Release) -> None:
        counted = (len(arriving.orders), len(arriving.stops)) == (command.orders, command.stops)
        if not counted or any(slot not in arriving.orders for slot, _ in arriving.stops):
            self._refuse(arriving)
            return
        self._arriving, self._accepted = None, Accepted(*command)
        self._open[arriving.number] = arriving
        self.checks.accepted(arriving.number, arriving.orders, list(arriving.stops.values()))
        for order in arriving.orders.values():
            self.witness.began(order.order)
        self.report(self._accepted)
        self.received(arriving)

    def _refuse(self, arriving: PickList) -> None:
        """Ask again after a pause, so that a controller which cannot count does not flood the link."""
        self.motion.after(_RECALL_SECONDS, self._call_again, arriving)

    def _call_again(self, refused: PickList) -> None:
        if self._arriving is refused:
            self._arriving = None
            self.call()

    def confirm(self, pick_list: PickList, stop: Stop, picker: int, seconds: float) -> None:
        """A picker has taken what the shelf had."""
        label = pick_list.orders[stop.slot].order
        units = 0 if self._sell_outs.meets(label, stop.line) else self._on_shelf(stop)
        self.checks.picked(label, stop, units)
        self.witness.put(label, stop.sku, units)
        if stop.sku in self._empty:
            self.witness.sold_out(label)
        elif units < stop.quantity:
            self.witness.mishap(label)
        report = Picked(stop.batch, stop.slot, stop.line, picker, stop.quantity - units, seconds)
        if report.missing:
            pick_list.shorts.append(report._replace(seconds=0.0))
        self.report(report)

    def _on_shelf(self, stop: Stop) -> int:
        if self._mishaps:
            seconds, share = self._mishaps.popleft()
            if seconds is None:
                return int(stop.quantity * share)
            self._empty.append(stop.sku)
            self.repair_after(seconds, lambda: self._empty.remove(stop.sku))
        return 0 if stop.sku in self._empty else stop.quantity

    def deliver(self, pick_list: PickList) -> None:
        """The batch's orders leave the cell."""
        short_lines = Counter(short.slot for short in pick_list.shorts)
        for slot, order in pick_list.orders.items():
            self.checks.finished(order.order, short_lines[slot])
            self.witness.left(order.order)
        del self._open[pick_list.number]
        finished = Finished(pick_list.number, len(pick_list.shorts))
        self._finished.append((finished, pick_list.shorts))
        self.report(finished)

    def fail(self, fault: str, seconds: float, random: Random) -> None:
        if fault == "picker-absent":
            picker = random.choice(list(self.absences))
            self._sign(picker, 1)
            self.repair_after(seconds, lambda: self._sign(picker, -1))
        elif fault == OUT_OF_STOCK:
            self._sell_outs.due += 1
        elif len(self._mishaps) < _MISHAPS_KEPT:
            self._mishaps.append(_Mishap(seconds if fault == "empty-slot" else None, random.random()))

    def clear_faults(self) -> None:
        self._mishaps.clear()
        super().clear_faults()

    def _sign(self, picker: int, absences: int) -> None:
        self.absences[picker] += absences
        self.report(Attendance(picker, not self.absences[picker]))
        self.attendance_changed(picker)

    def finish(self, drained: bool) -> None:
        if drained:
            self.checks.drained()
