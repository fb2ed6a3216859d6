"""What a cell's control code takes and gives. It has no I/O, no clock and no unseeded randomness.

Control is three steps. ``observe`` learns a fact, ``propose`` says what it would command, and ``commit``
learns that a command was sent. Driving commits our own proposals, shadow mode commits the incumbent's,
and recovery commits the journal's. The control code cannot tell which.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, Generic, NamedTuple, TypeGuard, TypeVar

from twin.core.goods import Tally
from twin.core.operable import Operable, Recall, Service
from twin.core.orders import Order
from twin.core.signals import Message


@dataclass(frozen=True, slots=True)
class Submit:
    """New orders. Their ids differ from those of all open orders."""

    orders: tuple[Order, ...]
    unfit: tuple[tuple[str, str], ...] = ()
    """The ids of those that do not fit the site's fields, and why. They are held unseen by the control."""


@dataclass(frozen=True, slots=True)
class Cancel:
    """Withdraw an order if work on it has not begun; otherwise do nothing.

    With ``set_out``, also one for which only an empty carton or pallet stands ready.
    """

    order: str
    set_out: bool = False


@dataclass(frozen=True, slots=True)
class Arrived:
    """The goods for ``order.lines[line]`` have come from the cell upstream; if ``short``, they never will."""

    order: str
    line: int
    short: bool = False


@dataclass(frozen=True, slots=True)
class Tick:
    """The time in ``wake_at`` has come."""


@dataclass(frozen=True, slots=True)
class Planned:
    """The answer to a :class:`Plan`. ``result`` is None if the solver failed or ran out of time."""

    job: int
    result: Any


@dataclass(frozen=True, slots=True)
class Gap:
    """Messages were missed, or the line was running before we came: beliefs may be wrong.

    If ``watching``, someone else drives: commands may have been missed too, and forgetting does no harm.
    If ``inherited``, another journal drove the cell before this one, and may have left work in it.
    """

    missed: int = 0
    watching: bool = False
    inherited: bool = False
    unseen: tuple[str, ...] | None = None
    """The channels for want of which a shadow follows the line in another way from now on; if empty, none."""


Input = Message | Submit | Cancel | Arrived | Tick | Planned | Gap | Service | Recall


def is_report(event: object) -> TypeGuard[Message]:
    """Of all inputs, only those from the equipment are messages."""
    return isinstance(event, tuple)


class Decision(NamedTuple):
    """A command, and a reason short enough for a table cell."""

    command: Message
    reason: str


class Output(NamedTuple):
    """How many ``unit`` a cell has done so far, and the plant time at which it last finished something."""

    done: int
    unit: str
    last_at: float


@dataclass(frozen=True, slots=True)
class Completed:
    """The equipment has confirmed the whole order. ``place`` is where it has left the goods."""

    order: str
    place: str = field(default="", compare=False)


@dataclass(frozen=True, slots=True)
class Held:
    """The order cannot be completed here, and is set aside. Without ``tally``, none of it has moved."""

    order: str
    reason: str
    tally: Tally | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Cancelled:
    order: str


@dataclass(frozen=True, slots=True)
class LineDone:
    """The equipment has confirmed ``order.lines[line]``. For cells that feed another line by line."""

    order: str
    line: int


@dataclass(frozen=True, slots=True)
class Alarm:
    """Something abnormal, which stands until the same ``code`` is cleared."""

    code: str
    text: str


@dataclass(frozen=True, slots=True)
class Cleared:
    code: str


@dataclass(frozen=True, slots=True)
class Timing:
    """How long a move that has just ended took. ``features`` are whatever calibration needs to know of it."""

    device: str
    predicted_seconds: float
    observed_seconds: float
    features: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Plan:
    """Work too slow for the event loop. ``solve`` must pickle, and return what JSON can hold.

    Live, a worker calls ``solve(seconds)``. In virtual time it is called at once with None, and must
    stop on a work budget of its own, so that one seed gives one result.
    """

    job: int
    solve: Callable[[float | None], Any]
    seconds: float


Notice = Completed | Held | Cancelled | LineDone | Alarm | Cleared | Timing | Plan


@dataclass(kw_only=True, slots=True)
class ControlState:
    """Everything that a controller remembers. It is saved as JSON, so parts refer to each other by id."""

    stopped_at: float | None = None
    stopped_seconds: float = 0.0
    out_of_service: list[str] = field(default_factory=list)
    unseen: list[str] = field(default_factory=list)  # by a shadow, whose control is then the kind's follower
    clearing: bool = False  # while the control gets rid of inherited work, it is given no order

    def uptime(self, now: float) -> float:
        """A clock for time-outs: it stands still unless the cell is executing."""
        return (now if self.stopped_at is None else self.stopped_at) - self.stopped_seconds


ConfigT = TypeVar("ConfigT")
StateT = TypeVar("StateT", bound=ControlState)
ChoiceT = TypeVar("ChoiceT")


class Control(Operable, ABC, Generic[ConfigT, StateT]):
    """The controller of one cell. Anything outside ``state`` must be derivable from it in ``__init__``."""

    fitful = False
    """Whether any input may change ``at_work``. If not, it is asked twice a minute and at each order."""

    def __init__(self, config: ConfigT, state: StateT) -> None:
        self.config = config
        self.state = state
        self.notices: list[Notice] = []

    @abstractmethod
    def observe(self, event: Input, now: float) -> None:
        """Learn one fact. A report that makes no sense is ignored or alarmed, never raised."""

    @abstractmethod
    def propose(self, now: float) -> Iterator[Decision]:
        """What we would command now, most urgent first, at most one for each subject. Changes no state."""

    @abstractmethod
    def commit(self, command: Message, now: float) -> None:
        """Learn that ``command`` was sent. It may be one that we would never have proposed."""

    @abstractmethod
    def kpis(self, now: float) -> dict[str, float]:
        """The cell's figures for the summary. Rates run to ``now``: the present, or the end of all work."""

    @property
    @abstractmethod
    def output(self) -> Output:
        """In the smallest unit that reports show, such as a line picked."""

    @property
    def patience_seconds(self) -> float:
        """How long a sound cell may work without any output. Its recent rate is taken over this long too."""
        return 600.0

    def at_work(self, has_orders: bool) -> bool:
        """Whether anything should be moving. A cell may wait for more orders, or work without any."""
        return has_orders

    @property
    @abstractmethod
    def hungry(self) -> bool:
        """Whether the cell would run short of work without more orders."""

    @property
    def wake_at(self) -> float:
        """When to observe a :class:`Tick`. Observing it must move this on."""
        return math.inf

    @property
    def busy(self) -> bool:
        """Whether equipment is still tidying up after the last order."""
        return False

    @property
    def synchronised(self) -> bool:
        """False from a :class:`Gap` until we know enough again to be compared with an incumbent."""
        return True

    def sure_of(self, command: Message) -> bool:
        """Whether we know enough to be compared on the question that ``command`` answers."""
        return self.synchronised

    def implied_by(self, report: Message) -> Message | None:
        """The command that a confirmation shows to have been sent, for when commands cannot be read."""
        return None

    def words(self, command: Message) -> str:
        """``command`` as a sentence, asked before it is committed. The state may add what it leaves out."""
        return str(command)

    def consult(
        self,
        policy: Callable[[], ChoiceT],
        legal: Callable[[ChoiceT], bool],
        default: Callable[[], ChoiceT],
        wanted: str = "True or False, and a reason",
    ) -> ChoiceT:
        """Ask a policy that may be a user's. If it raises or cheats, alarm and let the default decide.

        ``wanted`` says in words what is legal.
        """
        try:
            choice = policy()
            if not isinstance(choice, Iterator) and legal(choice):  # checking would use an iterator up
                return choice
            fault = f"returned the illegal choice {choice!r:.80} (it must return {wanted})"
        except Exception as error:
            fault = f"raised {error!r:.120}{_where(error)}"
        self.notices.append(Alarm("policy", f"the policy {fault}; the default decided"))
        return default()


def _where(error: Exception) -> str:
    """The last line of a user's own code that an error passed."""
    found, step = "", error.__traceback__
    while step is not None:
        module = step.tb_frame.f_globals.get("__name__", "")
        if module.partition(".")[0] not in ("twin", *sys.stdlib_module_names):
            found = f" in {PurePath(step.tb_frame.f_code.co_filename).name}, line {step.tb_lineno}"
        step = step.tb_next
    return found
