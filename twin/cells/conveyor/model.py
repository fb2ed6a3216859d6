"""A conveyor's equipment, joined to our own PLC logic at its raw inputs and outputs."""

from collections.abc import Collection
from random import Random

from twin.cells.conveyor.checks import Checks, Tote, rules_for
from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.equipment import Equipment
from twin.cells.conveyor.feed import Feed
from twin.cells.conveyor.logic import Logic
from twin.cells.conveyor.rules import attributes_of, label_of
from twin.cells.conveyor.signals import Confirm, Induct, Limit, Route, Switch
from twin.cells.loads import load_mark, mark_on
from twin.cells.machine import Machine, Port
from twin.cells.setup import Setup
from twin.cells.witness import Owed
from twin.core.handshake import SERIAL_WRAP
from twin.core.orders import Order
from twin.core.signals import Message

_TOTE = "tote"
_ATTENDANT_SECONDS = 60.0


class ConveyorModel(Machine[ConveyorConfig]):
    labels_recur = fragile = True

    def __init__(self, setup: Setup[ConveyorConfig], port: Port) -> None:
        super().__init__(setup, port)
        self.delivered: int = 0
        self.checks = Checks(self.config, self.violate)
        self.logic = Logic(self.config, self.motion, lambda: self.env.now, self._report)
        self.equipment = self.logic.outputs = Equipment(self.config, self.motion, self.checks, self.logic)
        self.checks.on_gone = self._gone
        self._feed = Feed(setup, self.motion, self.checks, self.equipment)
        self._sources = {source.number for source in self.config.network.sources}
        self.called: dict[str, Induct] = {}
        self._labelled: tuple[Order | None, dict[str, list[int]]] = None, {}

    def owed(self, order: Order) -> Owed:
        return {label: {_TOTE: len(lines)} for label, lines in self._lines_of(order).items()}

    def right_places(self, order: Order, label: str) -> Collection[str] | None:
        if len(self._feed.lines.get(label, ())) > 1:
            return None  # the trace may be of another order's tote; our own checker tells them apart
        facts = (attributes_of(order, line) for line in self._lines_of(order)[label])
        rules = (rule for each in facts for rule in rules_for(self.checks.rules, label, each))
        return [name for rule in rules for name in rule.to] or [self.config.reject_exit.name]

    @property
    def tries(self) -> int:
        return 1 + (self.config.repicks or 0)

    def loads_label(self, order: str) -> str:
        return load_mark(order)

    def near_wrap(self, random: Random) -> None:
        self.logic.scans = SERIAL_WRAP - random.randrange(200)

    def start(self) -> None:
        self.logic.start()

    def announce(self) -> None:
        self.logic.announce()

    def state_changed(self) -> None:
        self.logic.supervise(self.supervised)

    def execute(self, command: Message) -> None:
        if isinstance(command, Route):
            self.logic.route(command)
        elif isinstance(command, Induct):
            self._call(command)
        elif isinstance(command, Limit):
            self.logic.limit(command)
        elif isinstance(command, Switch):
            self.logic.switch(command)

    def fail(self, fault: str, seconds: float, random: Random) -> None:
        self.equipment.fail(fault, seconds, random, self.repair_after)

    def finish(self, drained: bool) -> None:
        self.equipment.count()

    def _report(self, message: Message) -> None:
        if self.late != self.logic.late and isinstance(message, Confirm):
            self.late = self.logic.late
            self.witness.mishap(message.label)  # whether the link was at fault is for the deadline check
        self.report(message)

    def _call(self, command: Induct) -> None:
        if command.label and command.point in self._sources and command.label not in self.called:
            self.called[command.label] = command
            self.logic.expect(command.point, command.label)
            self._feed.call(*command)
            if not command.leaves:
                self.witness.began(command.label)

    def _gone(self, tote: Tote, place: str) -> None:
        self.delivered += bool(place)
        if tote.label not in self.called:
            return  # someone put it on by hand
        call = self.called.pop(tote.label)
        if self.config.wait_for_totes and tote.aside and not tote.read and call.point not in self.logic.blind:
            self.motion.after(_ATTENDANT_SECONDS, self._call, call)  # no controller will ask for it again
        if tote.load:
            if not tote.aside:
                self.witness.carried(mark_on(tote.label), place)
            return
        if not tote.aside:
            self.witness.put(tote.label, _TOTE)
        elif not tote.rules:
            self.witness.sold_out(tote.label)
        elif tote.excused or not place:
            self.witness.mishap(tote.label)
        self.witness.left(tote.label, place, tote.aside)

    def _lines_of(self, order: Order) -> dict[str, list[int]]:
        """By their labels. The judge asks about one order many times in a row."""
        if self._labelled[0] is not order:
            self._labelled = order, {}
            for line in range(len(order.lines)):
                self._labelled[1].setdefault(label_of(order, line), []).append(line)
        return self._labelled[1]
