"""Compares our proposals with commands that someone else made, for shadow mode and replay.

The cell's state always takes the other side's command. Each comparison is therefore of one decision in
one situation, and a difference does not cascade.
"""

import re
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

from twin.cells.shadowing import NO_ORDER, SAME, Answered, Shadowing, Verdict
from twin.core.control import Decision
from twin.core.signals import Channel, Message, Request, describe
from twin.runtime.controller.cell import Cell
from twin.runtime.journal.entries import Differed
from twin.runtime.shadow.tally import Difference, SiteFigures, Tally

__all__ = ["Comparer", "Tally"]

_NOTHING = "nothing"
_SUSPECTS_KEPT = 1000
_UNPROVED = "a lane passed to a new order, and we had not seen the last one end"
_BEFORE = "it depends on what happened before the shadow began"
_FOREIGN = "the incumbent was working on orders that we did not expect"
_LANE = re.compile(r"(?<=lane[ =])\d+")


class Comparer:
    """For one cell. A proposal that the other side leaves unanswered for ``grace_seconds`` differs.

    With ``same_beliefs`` the other side had our doubts too, so everything can be compared, and only the same
    command agrees. Without ``channels``, all are compared.
    """

    def __init__(
        self,
        cell: Cell,
        tally: Tally,
        grace_seconds: float = 0.0,
        same_beliefs: bool = False,
        channels: Collection[str] | None = None,
    ) -> None:
        self.grace_seconds = grace_seconds
        self.situation: Message | None = None
        self.shadowing: Shadowing = (
            Shadowing(cell.config) if same_beliefs else cell.kind.shadowing(cell.config)
        )
        self.line = 0
        """Of the log, for the difference that is found next."""
        self.lane_names: Mapping[int, str] = {}
        self.clock: Callable[[float], str] = lambda now: ""
        """The log's own time for one of the cell's."""
        self.why_no_order: Callable[[str], str] = lambda label: ""
        self._cell = cell
        self._same_beliefs = same_beliefs
        self._channels = channels
        self._tally = tally
        self._unanswered: dict[Hashable, tuple[float, Decision, Message | None]] = {}
        self._counted: set[Hashable] = set()
        self._suspects: dict[int, Difference] = {}

    def proposals(self) -> dict[Hashable, Decision]:
        return {
            self.subject(each.command): each for each in self._cell.control.propose(self._cell.record.now)
        }

    def subject(self, command: Message) -> Hashable:
        channel = self._channel(command)
        return channel.path, *[getattr(command, name) for name in channel.subject]

    def follow(
        self, theirs: Message, reason: str, compare: bool = True, answer_seconds: float | None = None
    ) -> None:
        """Compare a command of the other side with ours, and take theirs."""
        cell = self._cell
        if type(theirs) is not Request:
            answered = self.shadowing.answered(cell.control, theirs)
            if answered is not None:
                self._count(answered, answer_seconds)
            self._weigh(theirs, compare, answered)
        cell.commit(Decision(theirs, reason))
        for number in self.shadowing.upheld(cell.control) if self._suspects else ():
            if (difference := self._suspects.pop(number, None)) is not None:
                self._tally.take_back(cell.name, _UNPROVED, difference.what.line)
                self._differ(difference)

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
                self._compare(
                    None, decision, situation, self.shadowing.answered(cell.control, decision.command)
                )

    def _weigh(self, theirs: Message, compare: bool, answered: Answered | None) -> None:
        cell, subject = self._cell, self.subject(theirs)
        waiting = self._unanswered.pop(subject, None)
        if not self._is_wanted(theirs):
            self._pass_over("the bound channels do not show what it depends on", answered)
        elif not compare:
            self._pass_over("messages around it were missed", answered)
        elif not self._comparable(theirs):
            if (ours := self.shadowing.early(cell.control, theirs)) is None:
                self._pass_over(_FOREIGN if self.shadowing.foreign_order(cell.control) else _BEFORE, answered)
            else:
                self._compare(theirs, ours, self.situation, answered)
        elif subject in self._counted:
            self._counted.discard(subject)
        else:
            self._compare(
                theirs, self._proposal_on(subject), waiting[2] if waiting else self.situation, answered
            )

    def _pass_over(self, why: str, answered: Answered | None) -> None:
        label = answered.label if answered else ""
        if why == NO_ORDER.cause:
            why = self.why_no_order(label) or why
        self._tally.pass_over(self._cell.name, why, label, self.line)

    def _is_wanted(self, command: Message) -> bool:
        return self._channels is None or self._channel(command).path in self._channels

    def _comparable(self, command: Message) -> bool:
        return self._same_beliefs or (self._is_wanted(command) and self._cell.control.sure_of(command))

    def _proposal_on(self, subject: Hashable) -> Decision | None:
        for each in self._cell.control.propose(self._cell.record.now):
            if self.subject(each.command) == subject:
                return each
        return None

    def _compare(
        self,
        theirs: Message | None,
        ours: Decision | None,
        situation: Message | None,
        answered: Answered | None,
    ) -> None:
        cell, tally = self._cell, self._tally
        channel = self._channel(theirs if ours is None else ours.command)
        if theirs is not None and ours is not None and _agree(channel, theirs, ours.command):
            verdict = SAME
        else:
            verdict = self.shadowing.judge(cell.control, theirs, ours) or _plainly(channel, theirs, ours)
        if verdict.kind == "same":
            tally.compared[cell.name, channel.path] += 1
        elif verdict.kind == "unknown":
            self._pass_over(verdict.cause, answered)
        elif verdict.kind == "equal":
            tally.compared[cell.name, channel.path] += 1
            tally.equivalent[cell.name, channel.path] += 1
            cause = tally.cause(cell.name, "equal", verdict.cause)
            cause.add(answered.label if answered else "", self.line)
            cause.example = cause.example or self._described(theirs, ours, situation, verdict, answered)
        elif verdict.kind == "suspect":
            self._pass_over(_UNPROVED, answered)
            self._suspects[verdict.number] = self._described(theirs, ours, situation, verdict, answered)
            if len(self._suspects) > _SUSPECTS_KEPT:
                del self._suspects[next(iter(self._suspects))]
        else:
            self._differ(self._described(theirs, ours, situation, verdict, answered))

    def _differ(self, difference: Difference) -> None:
        cell = self._cell
        self._tally.compared[cell.name, difference.what.decision] += 1
        self._tally.add(difference)
        if cell.journal is not None:
            cell.journal.notice(cell.name, cell.record.now, difference.what)

    def _described(
        self,
        theirs: Message | None,
        ours: Decision | None,
        situation: Message | None,
        verdict: Verdict,
        answered: Answered | None,
    ) -> Difference:
        cell, named = self._cell, self._with_site_names
        what = Differed(
            decision=self._channel(theirs if ours is None else ours.command).path,
            situation=describe(situation) if situation is not None else "start",
            theirs=_NOTHING if theirs is None else named(describe(theirs)),
            ours=_NOTHING if ours is None else named(describe(ours.command)),
            reason="we would not have sent this now" if ours is None else named(ours.reason),
            situation_text="the start" if situation is None else str(situation),
            theirs_text=_NOTHING if theirs is None else named(cell.control.words(theirs)),
            ours_text=_NOTHING if ours is None else named(cell.control.words(ours.command)),
            cause=verdict.cause,
            label=answered.label if answered else "",
            line=self.line,
            clock=self.clock(cell.record.now),
        )
        return Difference(cell.record.now, cell.name, what)

    def _count(self, answered: Answered, seconds: float | None) -> None:
        if (figures := self._tally.site.get(self._cell.name)) is None:
            figures = self._tally.site[self._cell.name] = SiteFigures()
        figures.add(answered._replace(place=self._with_site_names(answered.place)), seconds)

    def _with_site_names(self, text: str) -> str:
        names = self.lane_names or self.shadowing.site_names(self._cell.control)
        return _LANE.sub(lambda number: names.get(int(number[0]), number[0]), text) if names else text

    def _channel(self, command: Any) -> Channel:
        return self._cell.kind.signals.by_type[type(command)]


def _plainly(channel: Channel, theirs: Message | None, ours: Decision | None) -> Verdict:
    what = "was not sent" if theirs is None else "was sent where we would wait" if ours is None else "differs"
    return Verdict("differs", f"the {channel.name} command {what}")


def _agree(channel: Channel, theirs: Message, ours: Message) -> bool:
    if theirs == ours:
        return True
    for name, their_value, our_value in zip(channel.fields, theirs, ours, strict=True):
        # A REAL tag keeps about seven digits of what was sent.
        close = isinstance(our_value, float) and abs(their_value - our_value) <= 1e-6 * abs(our_value)
        if name not in channel.advisory and their_value != our_value and not close:
            return False
    return True
