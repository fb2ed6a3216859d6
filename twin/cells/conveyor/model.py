"""A conveyor's equipment, joined to our own PLC logic at its raw inputs and outputs."""

from random import Random

from twin.cells.conveyor.checks import Checks, Tote
from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.equipment import Equipment
from twin.cells.conveyor.feed import Feed
from twin.cells.conveyor.logic import Logic
from twin.cells.conveyor.signals import Induct, Limit, Route, Switch
from twin.cells.machine import Machine, Port
from twin.cells.setup import Setup
from twin.cells.witness import Owed
from twin.core.orders import Order
from twin.core.signals import Message


class ConveyorModel(Machine[ConveyorConfig]):
    def __init__(self, setup: Setup[ConveyorConfig], port: Port) -> None:
        super().__init__(setup, port)
        self.delivered: int = 0
        self.checks = Checks(self.config, self.violate)
        self.logic = Logic(self.config, self.motion, lambda: self.env.now, self._report)
        self.equipment = self.logic.outputs = Equipment(self.config, self.motion, self.checks, self.logic)
        self.checks.on_gone = self._gone
        self._feed = Feed(setup, self.motion, self.checks, self.equipment)
        self._sources = {source.number for source in self.config.network.sources}
        self._called: dict[str, None] = {}

    def owed(self, order: Order) -> Owed:
        """Its totes are not witnessed yet."""
        return {}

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
        self.late = self.logic.late
        self.report(message)

    def _call(self, command: Induct) -> None:
        if command.label and command.point in self._sources and command.label not in self._called:
            self._called[command.label] = None
            self.logic.expect(command.point, command.label)
            self._feed.call(*command)

    def _gone(self, tote: Tote, place: str) -> None:
        self._called.pop(tote.label, None)
        self.delivered += bool(place)
