"""Compares our proposals with commands that someone else made, for shadow mode and replay.

The cell's state always takes the other side's command. Each comparison is therefore of one decision in
one situation, and a difference does not cascade.
"""

from collections import Counter, deque
from collections.abc import Hashable
from dataclasses import asdict, dataclass
from typing import Any

from twin.core.control import Decision
from twin.core.signals import Channel, Message, Request, describe
from twin.runtime.controller.cell import Cell
from twin.runtime.journal.entries import Differed

_DIFFERENCES_KEPT = 1000
_NOTHING = "nothing"


@dataclass(frozen=True, slots=True)
class Difference:
    time: float
    cell: str
    what: Differed

    def as_json(self) -> dict[str, Any]:
        return {"time": self.time, "cell": self.cell, **asdict(self.what)}


class Tally:
    """The first and the latest differences are kept here; a journal keeps them all."""

    def __init__(self) -> None:
        self.compared: Counter[tuple[str, str]] = Counter()
        self.differing: Counter[tuple[str, str]] = Counter()
        self.not_compared = 0
        self.first: list[Difference] = []
        self.latest: deque[Difference] = deque(maxlen=50)

    def add(self, difference: Difference) -> None:
        self.differing[difference.cell, difference.what.decision] += 1
        self.latest.append(difference)
        if len(self.first) < _DIFFERENCES_KEPT:
            self.first.append(difference)

    def agreement(self) -> list[dict[str, Any]]:
        return [
            {"cell": cell, "decision": name, "compared": count, "differing": self.differing[cell, name]}
            for (cell, name), count in self.compared.items()
        ]

    def summary(self) -> dict[str, Any]:
        return {
            "compared": self.compared.total(),
            "differing": self.differing.total(),
            "not_compared": self.not_compared,
            "agreement": self.agreement(),
            "differences": [each.as_json() for each in self.first],
        }


class Comparer:
    """For one cell. A proposal that the other side leaves unanswered for ``grace_seconds`` differs."""

    def __init__(
        self, cell: Cell, tally: Tally, grace_seconds: float = 0.0, same_beliefs: bool = False
    ) -> None:
        """With ``same_beliefs`` the other side had our doubts too, so everything can be compared."""
        self.grace_seconds = grace_seconds
        self.situation: Message | None = None
        self._cell = cell
        self._same_beliefs = same_beliefs
        self._tally = tally
        self._unanswered: dict[Hashable, tuple[float, Decision, Message | None]] = {}
        self._counted: set[Hashable] = set()

    def proposals(self) -> dict[Hashable, Decision]:
        return {
            self.subject(each.command): each for each in self._cell.control.propose(self._cell.record.now)
        }

    def subject(self, command: Message) -> Hashable:
        channel = self._channel(command)
        return channel.path, *(getattr(command, name) for name in channel.subject)

    def follow(self, theirs: Message, reason: str, compare: bool = True) -> None:
        """Compare a command of the other side with ours, and take theirs."""
        cell = self._cell
        if type(theirs) is not Request:
            subject = self.subject(theirs)
            waiting = self._unanswered.pop(subject, None)
            if not (compare and self._comparable(theirs)):
                self._tally.not_compared += 1
            elif subject in self._counted:
                self._counted.discard(subject)
            else:
                ours = self._proposal_on(subject)
                self._compare(theirs, ours, waiting[2] if waiting else self.situation)
        cell.commit(Decision(theirs, reason))

    def forget(self) -> None:
        """After a gap, a proposal may have been answered unseen."""
        self._unanswered.clear()
        self._counted.clear()

    def time_passes(self, until: float) -> None:
        """Call before the cell's clock moves on."""
        cell = self._cell
        if until <= cell.record.now:
            return
        ours = {key: each for key, each in self.proposals().items() if self._comparable(each.command)}
        self._counted &= ours.keys()
        self._unanswered = {
            subject: self._unanswered.get(subject) or (cell.record.now, decision, self.situation)
            for subject, decision in ours.items()
            if subject not in self._counted
        }
        for subject, (since, decision, situation) in list(self._unanswered.items()):
            if until - since > self.grace_seconds:
                del self._unanswered[subject]
                self._counted.add(subject)
                self._compare(None, decision, situation)

    def _comparable(self, command: Message) -> bool:
        return self._same_beliefs or self._cell.control.sure_of(command)

    def _proposal_on(self, subject: Hashable) -> Decision | None:
        proposals = self._cell.control.propose(self._cell.record.now)
        return next((each for each in proposals if self.subject(each.command) == subject), None)

    def _compare(self, theirs: Message | None, ours: Decision | None, situation: Message | None) -> None:
        cell = self._cell
        channel = self._channel(theirs if ours is None else ours.command)
        self._tally.compared[cell.name, channel.path] += 1
        if theirs is not None and ours is not None and _agree(channel, theirs, ours.command):
            return
        what = Differed(
            decision=channel.path,
            situation=describe(situation) if situation is not None else "start",
            theirs=_NOTHING if theirs is None else describe(theirs),
            ours=_NOTHING if ours is None else describe(ours.command),
            reason="we would not have sent this now" if ours is None else ours.reason,
            situation_text="the start" if situation is None else str(situation),
            theirs_text=_NOTHING if theirs is None else cell.control.words(theirs),
            ours_text=_NOTHING if ours is None else cell.control.words(ours.command),
        )
        self._tally.add(Difference(cell.record.now, cell.name, what))
        if cell.journal is not None:
            cell.journal.notice(cell.name, cell.record.now, what)

    def _channel(self, command: Any) -> Channel:
        return self._cell.kind.signals.by_type[type(command)]


def _agree(channel: Channel, theirs: Message, ours: Message) -> bool:
    if theirs == ours:
        return True
    for name, their_value, our_value in zip(channel.fields, theirs, ours, strict=True):
        # A REAL tag keeps about seven digits of what was sent.
        close = isinstance(our_value, float) and abs(their_value - our_value) <= 1e-6 * abs(our_value)
        if name not in channel.advisory and their_value != our_value and not close:
            return False
    return True
