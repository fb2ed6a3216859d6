"""The miniload's equipment and PLC logic: cranes, pickers, cartons and incoming goods."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from random import Random

from twin.cells.checking import SellOuts
from twin.cells.kind import OUT_OF_STOCK
from twin.cells.machine import Machine, Port
from twin.cells.miniload.checks import MiniloadChecks
from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.model.crane import Crane, Mishap
from twin.cells.miniload.signals import (
    PICK_POSITIONS,
    Close,
    Closed,
    Job,
    Open,
    Opened,
    Pick,
    Picked,
    Position,
    Received,
    Survey,
)
from twin.cells.miniload.stock import opening_stock
from twin.cells.motion import Steps
from twin.cells.setup import Setup
from twin.core.operable import EVERY_ORDER
from twin.core.signals import Message
from twin.core.tags import fit
from twin.planning.slotting.rack import Slot

_COUNT_EVERY_JOBS = 200  # for each aisle


@dataclass(slots=True)
class _Terminal:
    pick: Pick | None = None
    picking: bool = False
    latest: Picked | None = None
    absences: int = 0
    short_picks: int = 0


class MiniloadModel(Machine[MiniloadConfig]):
    def __init__(self, setup: Setup[MiniloadConfig], port: Port) -> None:
        super().__init__(setup, port)
        stock = opening_stock(self.config, setup.orders).trays
        rack, aisles = self.config.rack(), range(1, self.config.aisles + 1)
        self._skus = {tray.number: tuple(map(fit, tray.skus)) for tray in stock}
        self._heights = {tray.number: tray.height for tray in stock}
        self.checks = MiniloadChecks(self.violate, self._skus, setup.orders)
        self.cranes = {aisle: Crane(aisle, self, self.checks, rack, self._heights) for aisle in aisles}
        for tray in stock:
            self.cranes[tray.aisle].shelves.store(tray.number, Slot(tray.face, tray.column, tray.level))
        self._terminals = {aisle: _Terminal() for aisle in aisles}
        self._batches: dict[str, int] = {}  # of the open orders
        self._random = setup.random("put-away")
        self._new_numbers = (number for number in count(1) if number not in self._heights)
        self._jobs = 0
        self._sell_outs = SellOuts(self.witness)

    def start(self) -> None:
        for crane in self.cranes.values():
            self.report(crane.shelves.checksum())
            crane.report()
            if self.config.demand.putaways_per_hour:
                self.env.process(self._deliveries(crane.aisle))

    def announce(self) -> None:
        for aisle, crane in self.cranes.items():
            if latest := self._terminals[aisle].latest:
                self.report(latest)
            self._report_infeed(crane)

    def execute(self, command: Message) -> None:
        match command:
            case Job() | Pick() | Survey() if command.aisle not in self.cranes:
                self.violate("out-of-reach", f"there is no aisle {command.aisle}")
            case Job():
                self.cranes[command.aisle].take(command)
                self._jobs += 1
                if self._jobs % (_COUNT_EVERY_JOBS * len(self.cranes)) == 0:
                    self.checks.count(self._trays_present())
            case Pick():
                self._show(self._terminals[command.aisle], command)
            case Survey():
                for contents in self.cranes[command.aisle].shelves.all_contents():
                    self.report(contents)
            case Open():
                self.checks.opened(command)
                self.witness.began(command.order)
                self._batches.setdefault(command.order, command.batch)
                self.report(Opened(*command))
            case Close() if command.order == EVERY_ORDER:
                self._set_all_aside()
            case Close():
                self.checks.closed(command)
                self.witness.left(command.order, aside=not command.complete)
                if not command.complete and self.is_overfull():
                    self.witness.sold_out(command.order)
                self.report(Closed(*command, min(self._batches.values(), default=0)))
                self._batches.pop(command.order, None)

    def fail(self, fault: str, seconds: float, random: Random) -> None:
        aisle = random.randint(1, self.config.aisles)
        crane, terminal = self.cranes[aisle], self._terminals[aisle]
        if fault == "crane-fault":
            crane.break_down(seconds)
        elif fault == "slot-empty":
            crane.empty_slots.append(Mishap(seconds, Random(random.random())))
        elif fault == "slot-occupied":
            crane.occupied_slots.append(Random(random.random()))
        elif fault == "short-pick":
            terminal.short_picks += 1
        elif fault == OUT_OF_STOCK:
            self._sell_outs.due += 1
        elif fault == "picker-absent":
            terminal.absences += 1
            self.repair_after(seconds, lambda: self._picker_returns(terminal))

    def finish(self, drained: bool) -> None:
        self.checks.count(self._trays_present())
        if not drained:
            return
        self.checks.drained()
        for crane in self.cranes.values():
            for tray in filter(None, crane.trays[: Position.INFEED]):
                if self._has_room(crane, tray):
                    self.checks.left_out(crane.aisle, tray)

    def _set_all_aside(self) -> None:
        for terminal in self._terminals.values():
            if not terminal.picking:
                terminal.pick = None
        for label in list(self._batches):
            self.execute(Close(label, complete=False))

    def _has_room(self, crane: Crane, tray: int) -> bool:
        """The other trays that are out may each have a slot kept for them."""
        return crane.shelves.has_room(self._heights[tray], sum(map(bool, crane.trays[: Position.INFEED])))

    def is_overfull(self) -> bool:
        """Whether a tray has no slot to go to. It then blocks its aisle, whatever the controller does."""
        return any(
            not self._has_room(crane, tray)
            for crane in self.cranes.values()
            for tray in filter(None, crane.trays[: Position.INFEED])
        )

    def _trays_present(self) -> Iterator[int]:
        for crane in self.cranes.values():
            yield from crane.shelves.standing()
            yield from filter(None, crane.trays)

    # Pickers

    def _show(self, terminal: _Terminal, pick: Pick) -> None:
        if terminal.latest and terminal.latest.number == pick.number:
            self.report(terminal.latest)
        elif terminal.pick is None:
            terminal.pick = pick
            self._begin_pick(terminal)
        elif terminal.pick.number != pick.number:
            self.violate("bad-command", f"picker {pick.aisle} was shown a line before confirming the last")

    def _begin_pick(self, terminal: _Terminal) -> None:
        if terminal.pick and not terminal.picking and not terminal.absences:
            terminal.picking = True
            self.motion.after(self.config.pick_seconds, self._end_pick, terminal, terminal.pick)

    def _end_pick(self, terminal: _Terminal, pick: Pick) -> None:
        tray = self.cranes[pick.aisle].trays[pick.position] if pick.position in PICK_POSITIONS else 0
        skus = self._skus.get(tray, ())
        taken = pick.quantity if pick.sku in skus and not self._sell_outs.meets(pick.order, pick.line) else 0
        if terminal.short_picks:
            terminal.short_picks -= 1
            taken //= 2
            self.witness.mishap(pick.order)
        self.checks.picked(pick, taken, skus)
        self.witness.put(pick.order, pick.sku, taken)
        terminal.pick, terminal.picking, terminal.latest = None, False, Picked(*pick, taken)
        self.report(terminal.latest)

    def _picker_returns(self, terminal: _Terminal) -> None:
        terminal.absences -= 1
        self._begin_pick(terminal)

    # Incoming goods

    def receive(self, aisle: int, skus: tuple[str, ...], height: int = 1) -> bool:
        """Set a tray of goods on an aisle's infeed. False if one is waiting there already."""
        crane = self.cranes[aisle]
        if crane.trays[Position.INFEED]:
            return False
        tray = crane.trays[Position.INFEED] = next(self._new_numbers)
        self._skus[tray], self._heights[tray] = tuple(map(fit, skus)), height
        self.checks.received(tray)
        self.stocked += 1
        self._report_infeed(crane)
        return True

    def _deliveries(self, aisle: int) -> Steps:
        kinds, number = self.config.trays, 1
        while True:
            yield self.env.timeout(self._random.expovariate(self.config.demand.putaways_per_hour / 3600))
            (kind,) = self._random.choices(kinds, [kind.share for kind in kinds])
            number += self.receive(aisle, (f"NEW-{aisle}-{number}",), kind.height)

    def _report_infeed(self, crane: Crane) -> None:
        if tray := crane.trays[Position.INFEED]:
            for sku in self._skus[tray] or ("",):
                self.report(Received(crane.aisle, tray, sku))
        crane.report()
