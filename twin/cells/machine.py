"""What every physical model shares: PackML state, stops, faults and the record of violations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from random import Random
from typing import Generic

from simpy import Environment

from twin.cells.motion import Motion
from twin.cells.setup import ConfigT, Setup
from twin.cells.witness import Owed, Witness, tally
from twin.core.orders import Line, Order
from twin.core.signals import Action, Cause, MachineState, Message, PackML, Request
from twin.core.tags import fit

_VIOLATIONS_KEPT = 100

# (the operator's latch, action) -> the new latch. Any other pair changes nothing.
_LATCH: dict[tuple[PackML, int], PackML] = {
    (PackML.EXECUTE, Action.HOLD): PackML.HELD,
    (PackML.HELD, Action.RESUME): PackML.EXECUTE,
    (PackML.EXECUTE, Action.ABORT): PackML.ABORTED,
    (PackML.HELD, Action.ABORT): PackML.ABORTED,
    (PackML.IDLE, Action.ABORT): PackML.ABORTED,
    (PackML.ABORTED, Action.RESET): PackML.IDLE,
    (PackML.IDLE, Action.RESUME): PackML.EXECUTE,
}


@dataclass(frozen=True, slots=True)
class Violation:
    check: str
    time: float
    detail: str


@dataclass(frozen=True, slots=True)
class Port:
    """A model's connection to the world. ``report`` only queues: no command arrives during the call."""

    env: Environment
    report: Callable[[Message], None]


Violate = Callable[[str, str], None]
"""How a checker speaks: the check's name, and what it saw."""


class Machine(ABC, Generic[ConfigT]):
    """The equipment of one cell, with the logic of its PLC. Nothing moves before :meth:`start`."""

    labels_recur = False
    """Whether two open orders may have a label in common, as they do where a site reuses its totes."""
    fragile = False
    """Whether any one fault can cost an order, as where a tote that misses its turn has no way round."""

    def __init__(self, setup: Setup[ConfigT], port: Port) -> None:
        self.config = setup.config
        self.env = port.env
        self.report = port.report
        self.motion = Motion(port.env)
        self.witness = Witness(port.env)
        self.violations: list[Violation] = []
        self.late = 0
        """How often the equipment went on without its answer."""
        self.delivered: int | None = None
        """Goods finished; None if every command carried out is progress."""
        self.stocked = 0
        """Loads that have come to stay, and that a controller must therefore remember."""
        self.supervised = False
        self.machine_state = MachineState(PackML.IDLE, Cause.NONE)
        self.on_command: Callable[[Message], None] | None = None
        self._started = False
        self._latch = PackML.EXECUTE
        self._stops: list[Cause] = []
        self._slowdowns: list[float] = []
        self._repairs: dict[object, Callable[[], object]] = {}

    @abstractmethod
    def start(self) -> None:
        """A controller is there for the first time: start processes and report the situation."""

    @abstractmethod
    def execute(self, command: Message) -> None:
        """Carry out a command. One that is nonsense is refused or flagged, never raised."""

    @abstractmethod
    def announce(self) -> None:
        """Report the situation again, for a controller that has missed something."""

    @abstractmethod
    def fail(self, fault: str, seconds: float, random: Random) -> None:
        """Suffer one of the kind's own faults."""

    @abstractmethod
    def finish(self, drained: bool) -> None:
        """Run the closing checks. ``drained`` says that the controller thinks all its work done."""

    def owed(self, order: Order) -> Owed:
        """What ``witness`` must have seen leave, if the cell has done these lines of an order."""
        amounts = (self.counted(line, line.quantity) for line in order.lines)
        return {fit(order.id): tally(amounts)} if order.lines else {}

    def counted(self, line: Line, pieces: int) -> tuple[str, int]:
        """What ``witness`` sees of so many pieces of a line, and how many. Totes have no name here."""
        return fit(line.sku), pieces

    @property
    def tries(self) -> int:
        """After this many mishaps, the plant file lets a controller give an order up."""
        return 1 + int(getattr(self.config, "repicks", 1))

    def loads_label(self, order: str) -> str:
        """For a cell that flows go through: what it tells ``witness.carried`` of the order with this id."""
        return fit(order)

    def right_places(self, order: Order, label: str) -> Collection[str] | None:
        """Where a label of the order may leave the cell; None if anywhere."""
        return None

    def near_wrap(self, random: Random) -> None:
        """Set the cell's own counters, such as its tracking numbers, to just below their wrap."""

    def kpis(self) -> dict[str, float]:
        """Figures that only the ground truth can give."""
        return {}

    def state_changed(self) -> None:
        """Called after ``machine_state`` or ``supervised`` has changed."""

    def command(self, command: Message) -> None:
        if self.on_command is not None:
            self.on_command(command)
        if not isinstance(command, Request):
            self.execute(command)
        elif command.action == Action.ANNOUNCE:
            self.report(self.machine_state)
            self.announce()
        else:
            self._latch = _LATCH.get((self._latch, command.action), self._latch)
            self._update()

    def supervise(self, present: bool) -> None:
        """The watchdog's verdict on the controller's heartbeat."""
        self.supervised = present
        first = present and not self._started
        self._started |= present
        self._update()
        if first:
            self.start()

    def violate(self, check: str, detail: str) -> None:
        if len(self.violations) < _VIOLATIONS_KEPT:
            self.violations.append(Violation(check, self.env.now, detail))

    def inject(self, fault: str, seconds: float, random: Random) -> None:
        if fault == "emergency-stop":
            self.stop(Cause.EMERGENCY_STOP, seconds)
        elif fault == "drift":
            self.slow(1 - random.uniform(0.05, 0.2), seconds)
        else:
            self.fail(fault, seconds, random)

    def stop(self, cause: Cause, seconds: float) -> None:
        """Halt all motion for a while."""
        self._stops.append(cause)
        self.repair_after(seconds, lambda: self._stops.remove(cause))
        self._update()

    def slow(self, rate: float, seconds: float) -> None:
        """Move at ``rate`` times full speed for a while."""
        self._slowdowns.append(rate)
        self.repair_after(seconds, lambda: self._slowdowns.remove(rate))
        self._update()

    def repair_after(self, seconds: float, repair: Callable[[], object]) -> None:
        """Call ``repair`` once: after ``seconds``, or when someone clears the faults."""
        event = self.env.timeout(seconds)
        self._repairs[event] = repair
        event.callbacks.append(self._repair)

    @property
    def faulty(self) -> bool:
        """Whether a fault has yet to be repaired."""
        return bool(self._repairs)

    def clear_faults(self) -> None:
        for event in list(self._repairs):
            self._repair(event)

    def _repair(self, event: object) -> None:
        if (repair := self._repairs.pop(event, None)) is not None:
            repair()
            self._update()

    def _update(self) -> None:
        moving = not self._stops and self._latch == PackML.EXECUTE
        self.motion.set_rate(min(self._slowdowns, default=1.0) if moving else 0.0)
        if (state := self._state()) != self.machine_state:
            self.machine_state = state
            self.report(state)
        self.state_changed()

    def _state(self) -> MachineState:
        if Cause.EMERGENCY_STOP in self._stops:
            return MachineState(PackML.ABORTED, Cause.EMERGENCY_STOP)
        if self._latch != PackML.EXECUTE:
            return MachineState(self._latch, Cause.OPERATOR)
        if self._stops:
            return MachineState(PackML.HELD, self._stops[0])
        if not self._started:
            return MachineState(PackML.IDLE, Cause.NONE)
        if not self.supervised:
            return MachineState(PackML.SUSPENDED, Cause.CONTROLLER_LOST)
        return MachineState(PackML.EXECUTE, Cause.NONE)
