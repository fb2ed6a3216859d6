"""The life of an alarm, as ISA-18.2 has it: raised, acknowledged and cleared, the last two in either order.

An alarm needs attention while it stands. Unless its priority is low, it also does once it has cleared, until
someone has acknowledged it: a stop that came and went at night is still seen in the morning.
The journal's notices are the record, and this is their index.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

from twin.core.alarms import PRIORITIES, AlarmKind, alarm_kind
from twin.core.control import Alarm, Cleared
from twin.dashboard.views import Json
from twin.runtime.journal.entries import Acknowledged, Entry, decode
from twin.runtime.live.queries import time_of_day
from twin.runtime.plant import Plant

Change = Alarm | Cleared | Acknowledged


class Moment(NamedTuple):
    """Plant seconds, and the computer's clock if that is known."""

    time: float
    wall: float | None = None


@dataclass(slots=True)
class Occurrence:
    """``cell`` is empty for an alarm of the whole plant."""

    id: str
    cell: str
    code: str
    text: str
    kind: AlarmKind
    raised: Moment
    cleared: Moment | None = None
    acknowledged: Moment | None = None
    acknowledged_by: str | None = None

    def as_of(self, time: float) -> "Occurrence":
        known = replace(self)
        if self.cleared and self.cleared.time > time:
            known.cleared = None
        if self.acknowledged and self.acknowledged.time > time:
            known.acknowledged = known.acknowledged_by = None
        return known

    def as_json(self) -> Json:
        moments = {"raised": self.raised, "cleared": self.cleared, "acknowledged": self.acknowledged}
        return {
            "id": self.id,
            "cell": self.cell,
            "code": self.code,
            "priority": self.kind.priority,
            "text": self.text,
            "cause": self.kind.cause,
            "remedy": self.kind.remedy,
            "active": self.cleared is None,
            "acknowledged": self.acknowledged is not None,
            "acknowledged_by": self.acknowledged_by,
            **{f"{name}_at": each.time if each else None for name, each in moments.items()},
            **{f"{name}_on": time_of_day(each.wall if each else None) for name, each in moments.items()},
        }


class AlarmLog:
    def __init__(self, plant: Plant, kept: int) -> None:
        self.history: deque[Occurrence] = deque(maxlen=kept)
        """The oldest first."""
        self.standing: dict[tuple[str, str], Occurrence] = {}
        """By cell and code."""
        self._unseen: dict[
            tuple[str, str, str], Occurrence
        ] = {}  # cleared; one for each cell, code and cause
        self._kept = kept
        self._own = {name: plant.kind(name).alarms for name in plant.cells}

    def read(self, entry: Entry) -> None:
        if entry.name in ("alarm", "cleared", "acknowledged"):
            self.take(entry.cell, decode(entry, None), Moment(entry.time, entry.wall), str(entry.number))

    def take(self, cell: str, change: Change, moment: Moment, name: str) -> None:
        """``name`` becomes the id of an alarm that is raised."""
        if isinstance(change, Acknowledged):
            if (alarm := self.find(change.alarm)) is not None:
                alarm.acknowledged, alarm.acknowledged_by = moment, change.by
                if self._unseen.get(_point(alarm)) is alarm:
                    del self._unseen[_point(alarm)]
            return
        if (earlier := self.standing.pop((cell, change.code), None)) is not None:
            earlier.cleared = moment
            if not earlier.acknowledged and earlier.kind.priority != "low":
                self._unseen[_point(earlier)] = earlier
            if len(self._unseen) > self._kept:
                del self._unseen[next(iter(self._unseen))]
        if isinstance(change, Alarm):
            alarm = self.standing[cell, change.code] = self.occurrence(cell, change, moment, name)
            self._unseen.pop(_point(alarm), None)
            self.history.append(alarm)

    def pending(self) -> list[Occurrence]:
        """Those that need attention."""
        return [*self.standing.values(), *self._unseen.values()]

    def find(self, name: str) -> Occurrence | None:
        return next((each for each in chain(self.pending(), reversed(self.history)) if each.id == name), None)

    def occurrence(self, cell: str, alarm: Alarm, moment: Moment, name: str) -> Occurrence:
        kind = alarm_kind(self._own.get(cell, {}), alarm.code, alarm.text)
        return Occurrence(name, cell, alarm.code, alarm.text, kind, moment)


def _point(alarm: Occurrence) -> tuple[str, str, str]:
    """An alarm that comes again replaces itself in the list. A hold must not replace an emergency stop."""
    return alarm.cell, alarm.code, alarm.kind.cause


def by_urgency(alarms: Iterable[Occurrence]) -> list[Occurrence]:
    """Those that stand come first; then by priority, the unacknowledged first, the oldest first.

    The first alarm of a burst is the likeliest cause of the others.
    """
    return sorted(
        alarms,
        key=lambda each: (
            each.cleared is not None,
            PRIORITIES.index(each.kind.priority),
            each.acknowledged is not None,
            each.raised.time,
        ),
    )
