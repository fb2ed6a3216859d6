"""Judges how a controller works, where the cell's own checks judge whether the goods come out right.

A soak in virtual time shows a ``Conduct`` every command and report, on the PLC's side of the link. It holds
them against the plant file, and notes each lapse: a key that is not kept, work without a cause, or work left
waiting. The soak knows which faults have struck, and decides whether a lapse counts.

These rules are for our own controller, with any legal policy. Another may do the same work in another way.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from twin.cells.machine import Machine
from twin.core.signals import Action, MachineState, Message, PackML, Request

_LAPSES_KEPT = 100
_STATUS_SECONDS = 10.0

MachineT = TypeVar("MachineT", bound=Machine[Any])


@dataclass(frozen=True, slots=True)
class Lapse:
    """It does not count if the controller has had cause to doubt what it knows since ``known_from``.

    With ``calm_from``, the link must also have been sound and the cell running since then. If ``plain``, no
    order may have been urgent or cancelled.
    """

    check: str
    time: float
    detail: str
    known_from: float
    calm_from: float | None = None
    plain: bool = False


class Conduct(Generic[MachineT]):
    """``handlers`` get each message, and the time. A command comes before the model has carried it out."""

    alarm_causes: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """For families of alarms that need a fault: the kinds that explain them, beside lost messages."""
    gathering_seconds = 0.0
    """How long the plant file lets an order wait for company."""
    confirms_at_once = True
    """Whether goods are reported at the instant at which they leave."""

    def __init__(self, model: MachineT, leeway_seconds: float) -> None:
        self.model = model
        self.leeway_seconds = leeway_seconds
        """The time that an answer may take on a sound link."""
        self.early_seconds = leeway_seconds + _STATUS_SECONDS
        """How much too soon a time-out may end: it began by the time in the PLC's last status."""
        self.lapses: list[Lapse] = []
        self.never_short = False
        """Whether there is always another order for the cell."""
        self.oldest_open_at = 0.0
        """When the plant's oldest open order came. After lost messages, the PLC may not know of it."""
        self.asked_at = self.stopped_until = -math.inf
        self.handlers: dict[type, Callable[[Any, float], object]] = {
            Request: self._requested,
            MachineState: self._state_changed,
        }
        self._env = model.env

    def see(self, message: Message) -> None:
        if (handle := self.handlers.get(type(message))) is not None:
            handle(message, self._env.now)

    def look(self, now: float) -> None:
        """Once a minute."""

    def ready_since(self) -> float | None:
        """Since when the cell could have begun any order that waits; None if it cannot now."""
        return None

    def lapse(
        self,
        check: str,
        detail: str,
        known_from: float = math.inf,
        calm_from: float | None = None,
        plain: bool = False,
    ) -> None:
        now = self._env.now
        if len(self.lapses) < _LAPSES_KEPT:
            known_from = min(now, known_from, now if calm_from is None else calm_from)
            self.lapses.append(Lapse(check, now, detail, known_from, calm_from, plain))

    def repeated(self, command: Message) -> None:
        self.lapse("needless", f'"{command}" came again, though no message was lost')

    def count(self, what: str, number: int, wanted: int, previous_at: float = math.inf) -> None:
        if number != wanted:
            self.lapse("numbering", f"{what} {number} came where {wanted} was due", previous_at)

    def blank(self, command: Message, *unused: int) -> None:
        """A PLC program may read a field that ours does not."""
        if any(unused):
            self.lapse("numbering", f"{command!r} has a number in a field that does not apply to it")

    def prompt(self, command: Message, due: float, known_from: float = math.inf, plain: bool = False) -> None:
        """All that the command had to wait for was there at ``due``."""
        if (seconds := self._env.now - due) > self.leeway_seconds:
            detail = f'"{command}" came {seconds:.0f} s after all was ready for it'
            self.lapse("idle", detail, known_from, due, plain)

    def _requested(self, request: Request, now: float) -> None:
        if request.action == Action.ANNOUNCE:
            self.asked_at = now
        else:
            self.lapse("needless", f'"{request}" came, and no operator asked for it')

    def _state_changed(self, state: MachineState, now: float) -> None:
        self.stopped_until = now if state.state == PackML.EXECUTE else math.inf
