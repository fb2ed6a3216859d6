"""How a cell spends its time: working, starved, blocked or faulted.

The account is kept only where the journal has an entry, so a restart and a replay come to the same figures.
Looking at it changes nothing: the time since the last entry goes to the state that holds now.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from twin.core.durations import per_hour

State = Literal["working", "starved", "blocked", "faulted"]
STATES: tuple[State, ...] = ("working", "starved", "blocked", "faulted")

_MARK_SECONDS = 30.0
_SHORTEST_RATE_SECONDS = 60.0


class Times(NamedTuple):
    """Seconds in each state. ``lost`` is the part of ``faulted`` in which work was waiting."""

    working: float = 0.0
    starved: float = 0.0
    blocked: float = 0.0
    faulted: float = 0.0
    lost: float = 0.0

    @property
    def total(self) -> float:
        return self.working + self.starved + self.blocked + self.faulted

    @property
    def active(self) -> float:
        """The time in which the cell waited for no other."""
        return self.working + self.lost

    def since(self, earlier: "Times") -> "Times":
        return Times(*(now - then for now, then in zip(self, earlier, strict=True)))

    def shares(self) -> dict[State, float]:
        return {state: getattr(self, state) / (self.total or 1.0) for state in STATES}


class Situation(NamedTuple):
    """``halted`` says that an alarm stands which stops the whole cell. ``output`` counts what it has done.

    A cell that has worked for ``patience_seconds``, and has nothing to show for it, is faulted too.
    """

    at_work: bool
    halted: bool
    output: int
    patience_seconds: float


class Reading(NamedTuple):
    """``recent_per_hour`` is None until there is enough time to tell."""

    state: State
    times: Times
    recent: Times
    recent_per_hour: float | None


@dataclass(slots=True)
class Activity:
    """Part of a cell's record. A snapshot from before it existed has none, and the account starts there."""

    until: float | None = None
    mark_at: float = 0.0
    times: Times = field(default_factory=Times)
    marks: list[tuple[float, int, Times]] = field(default_factory=list)  # time, output and times so far
    output: int = 0
    fruitless_seconds: float = 0.0
    lost_until: float = 0.0
    held_back: bool = False  # orders wait for it, and the buffer downstream is full

    def account(self, now: float, situation: Situation) -> None:
        """Book the time up to ``now``, all through which ``situation`` has held."""
        times, self.fruitless_seconds = self._carried_to(now, situation)
        if times.lost > self.times.lost:
            self.lost_until = now
        self.until, self.times, self.output = now, times, situation.output
        if now >= self.mark_at:
            self.mark_at = now + _MARK_SECONDS
            self.marks.append((now, situation.output, times))
            while len(self.marks) > 1 and self.marks[1][0] <= now - situation.patience_seconds:
                del self.marks[0]

    def read(self, now: float, situation: Situation) -> Reading:
        times, fruitless = self._carried_to(now, situation)
        state: State = "blocked" if self.held_back else "starved"
        if situation.halted or (situation.at_work and fruitless >= situation.patience_seconds):
            state = "faulted"
        elif situation.at_work:
            state = "working"
        marks, start = [*self.marks, (now, situation.output, times)], now - situation.patience_seconds
        first = max((place for place, mark in enumerate(marks) if mark[0] <= start), default=0)
        then, output, earlier = marks[first]
        if then + _MARK_SECONDS <= start:
            # Any later input would have set a mark, so all that the next one counts came before the start.
            then, output = start, marks[first + 1][1]
        rate = per_hour(situation.output - output, now - then)
        telling = now - then >= _SHORTEST_RATE_SECONDS
        return Reading(state, times, times.since(earlier), rate if telling else None)

    def _carried_to(self, now: float, situation: Situation) -> tuple[Times, float]:
        seconds = 0.0 if self.until is None else max(0.0, now - self.until)
        working, starved, blocked, faulted, lost = self.times
        fruitless = self.fruitless_seconds if situation.output == self.output else 0.0
        if situation.halted:
            faulted += seconds
            lost += seconds * situation.at_work
        elif situation.at_work:
            good = min(seconds, max(0.0, situation.patience_seconds - fruitless))
            working, faulted, lost = working + good, faulted + (seconds - good), lost + (seconds - good)
            fruitless = min(situation.patience_seconds, fruitless + seconds)
        else:
            blocked += seconds * self.held_back
            starved += seconds * (not self.held_back)
            fruitless = max(0.0, fruitless - seconds)
        return Times(working, starved, blocked, faulted, lost), fruitless
