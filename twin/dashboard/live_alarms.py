"""The alarms of a live run. Used on the controller's event loop only."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from itertools import count

from twin.core.control import Alarm, Cleared
from twin.dashboard.alarms import AlarmLog, Change, Moment, Occurrence, by_urgency
from twin.runtime.controller import Controller
from twin.runtime.journal.entries import Acknowledged
from twin.runtime.live.intake.messages import Refusal

_KEPT = 1000
_LOOK_SECONDS = 0.5
_NOTICES_PER_ALARM = 3


class LiveAlarms:
    """Takes up the history where the journal left it. An alarm's id is the number of its entry there."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._log = controller, AlarmLog(controller.run.plant, _KEPT)
        self._numbers = count(1)
        if controller.journal is not None:
            with controller.journal.lookup() as lookup:
                for entry in reversed(lookup.history("notice", _NOTICES_PER_ALARM * _KEPT)):
                    self._log.read(entry)
        self._agree_with_the_cells()
        for name, cell in controller.cells.items():
            cell.on_alarm = partial(self._take, name)

    def pending(self) -> list[Occurrence]:
        for name, cell in self._controller.cells.items():
            for code, (_, text) in cell.record.alarms.items():
                self._log.standing[name, code].text = text  # it may change while the alarm stands
        return by_urgency(self._log.pending())

    def history(self) -> list[Occurrence]:
        """The latest first."""
        return list(reversed(self._log.history))

    def find(self, name: str) -> Occurrence:
        if (alarm := self._log.find(name)) is None:
            raise Refusal("unknown", f"there is no alarm {name!r:.60}")
        return alarm

    def acknowledge(self, alarm: Occurrence, actor: str) -> None:
        """The caller flushes the journal."""
        self._record(alarm.cell, Acknowledged(alarm.code, actor, alarm.id))
        if alarm.kind.one_off and alarm.cleared is None and alarm.cell in self._controller.cells:
            self._controller.cells[alarm.cell].clear(alarm.code)

    async def watch(self, code: str, trouble: Callable[[], str | None]) -> None:
        """For an alarm that belongs to no cell. It stands while there is ``trouble``."""
        standing = False
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            if bool(text := trouble()) != standing:
                standing = not standing
                self._record("", Alarm(code, text) if text else Cleared(code))

    def _record(self, cell: str, change: Change) -> None:
        if self._controller.journal is not None:
            self._controller.journal.notice(cell, self._now(cell), change)
        self._take(cell, change)

    def _take(self, cell: str, change: Change) -> None:
        journal = self._controller.journal
        number = journal.number if journal is not None else next(self._numbers)
        self._log.take(cell, change, Moment(self._now(cell), time.time()), str(number))

    def _now(self, cell: str) -> float:
        cells = self._controller.cells
        return cells[cell].record.now if cell in cells else self._controller.now

    def _agree_with_the_cells(self) -> None:
        """An alarm may be older than the notices that were read, and a cell may have left the plant."""
        cells, log = self._controller.cells, self._log
        for name, code in list(log.standing):
            if not (name in cells and code in cells[name].record.alarms):
                self._record(name, Cleared(code))
        for name, cell in cells.items():
            for code, (since, text) in cell.record.alarms.items():
                known = log.standing.get((name, code))
                if known is None or known.kind is not cell.alarm_kind(code, text):
                    log.take(name, Alarm(code, text), Moment(since), f"{name}.{code}")
