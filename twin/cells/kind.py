"""What a kind of cell gives the runtime."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from twin.cells.limits import Limits
from twin.cells.setup import ConfigT, Setup
from twin.cells.shadowing import Shadowing
from twin.core.alarms import AlarmKind
from twin.core.control import Control, ControlState, Timing
from twin.core.orders import Order
from twin.core.signals import Signals

if TYPE_CHECKING:
    from twin.cells.conduct import Conduct
    from twin.cells.machine import Machine, Port
    from twin.core.scene import Shape


StateT = TypeVar("StateT", bound=ControlState)


@dataclass(frozen=True, slots=True)
class FaultKind:
    """A thing that goes wrong, with its rate and mean duration in the default soak mix."""

    meaning: str
    per_hour: float
    seconds: float = 0.0


@dataclass(frozen=True, slots=True)
class Inspection:
    """What ``twin check`` says of a cell: ``lines`` in words, ``facts`` in JSON. With ``faults`` it fails."""

    lines: Sequence[str] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    faults: Sequence[str] = ()


OUT_OF_STOCK = "out-of-stock"
NO_STOCK = FaultKind("One line of the next order is not to be had, however often it is tried", per_hour=0.02)
COMMON_FAULTS = {
    "emergency-stop": FaultKind("Everything stops at once, until it is reset", per_hour=0.05, seconds=180),
    "drift": FaultKind("Everything moves 5 to 20% slower for a while", per_hour=0.05, seconds=1800),
}


@dataclass(frozen=True, slots=True)
class CellKind(Generic[ConfigT, StateT]):
    """One kind of cell. docs/extending.md describes each part."""

    config: type[ConfigT]
    signals: Signals
    state: type[StateT]
    start: Callable[[Setup[ConfigT]], StateT]
    control: Callable[[ConfigT, StateT], Control[ConfigT, StateT]]
    model: "Callable[[Setup[ConfigT], Port], Machine[ConfigT]]"
    demand: Callable[[Setup[ConfigT], bool], Iterator[Sequence[Order]]]
    scene: "Callable[[ConfigT, StateT, float], Iterator[Shape]]"
    faults: Mapping[str, FaultKind]
    calibrate: Callable[[ConfigT, Sequence[Timing]], dict[str, float]]
    headline: str
    warm: Callable[[ConfigT], Callable[[], object] | None] = lambda config: None
    limits: Callable[[Setup[ConfigT]], Limits] = lambda setup: Limits()
    alarms: Mapping[str, AlarmKind] = field(default_factory=dict)
    shadowing: Callable[[ConfigT], Shadowing] = Shadowing
    inspect: Callable[[Setup[ConfigT], float], Inspection] = lambda setup, latency_seconds: Inspection()
    conduct: "Callable[[Any, float], Conduct[Any]]" = field(
        default_factory=lambda: later("twin.cells.conduct:Conduct")
    )

    @property
    def all_faults(self) -> dict[str, FaultKind]:
        """Its own, and those of every cell."""
        return {**self.faults, **COMMON_FAULTS}


AnyKind = CellKind[Any, Any]


def later(name: str) -> Callable[..., Any]:
    """Stands for ``module:name``, and imports it at the first call, so that ``twin check`` need not."""
    return lambda *arguments: resolve_name(name)(*arguments)
