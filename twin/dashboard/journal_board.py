"""A journal, as the page and the report see it: the plant at any time that it covers."""

import json
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from heapq import nlargest
from itertools import islice

from twin.core.control import Alarm
from twin.dashboard import order_lists
from twin.dashboard.alarms import AlarmLog, Moment, Occurrence, by_urgency
from twin.dashboard.decisions import Decisions
from twin.dashboard.trends import Sample, add_cell, start_sample
from twin.dashboard.views import Json
from twin.runtime.controller import Controller
from twin.runtime.journal.file import JournalReader
from twin.runtime.live.queries import Queries
from twin.runtime.recovery import Playback, recorded_run
from twin.runtime.shadow.tally import percent

_SAMPLES = 120
_RUN_UP_SECONDS = 120.0  # a snapshot holds no past decisions, so playing starts a little earlier
_NOTICES_KEPT = 20_000
_LISTED, _ALARMS_LISTED = 50, 1000


class JournalBoard:
    """Shows what the journal held when this was made, even if it is still being written."""

    def __init__(self, journal: JournalReader, progress: Callable[[float, float], object] | None = None):
        self.journal = journal
        self._run = recorded_run(journal)
        self.plant = self._run.plant
        self.first, self.last = journal.span()
        # A plant that stands still writes no entries, and that time counts too.
        self.last = max(self.last, journal.meta.get("summary", {}).get("plant_seconds", 0.0))
        self._playback = Playback(journal, self._run)
        self._time = self.first
        # The first release's snapshots lack the cells' working times, so its journals are played through.
        self._skips = b'"activity":' in journal.snapshot_at(self.last).state
        self.decisions = Decisions()
        self.alarm_log = AlarmLog(self.plant, _NOTICES_KEPT)
        self.differed: deque[Json] = deque(maxlen=_NOTICES_KEPT)
        self.differing: Counter[tuple[str, str]] = Counter()
        self._read_notices()
        self.samples: Sequence[Sample] = self._sample(progress)

    @property
    def controller(self) -> Controller:
        return self._playback.controller

    @property
    def queries(self) -> Queries:
        return Queries(self.controller, self.journal)

    def seek(self, time: float | None) -> None:
        time = self.last if time is None else min(max(time, self.first), self.last)
        if time < self._time or self._is_shorter_anew(time):
            self._playback = Playback(self.journal, self._run, time - _RUN_UP_SECONDS)
            self.decisions = Decisions()
        self.decisions.follow(self.controller)
        self._playback.play_until(time)
        self._time = time

    def about(self) -> Json:
        mode = self.journal.meta["mode"]
        return {
            "mode": "journal",
            "recorded_by": mode,
            "shadow": mode == "shadow",
            "span": [self.first, self.last],
            "alarm_times": [each.raised.time for each in self.alarm_log.history][-500:],
            "journalled": True,
        }

    def status(self) -> Json:
        return {"time": self._time, "links": [], "unheard": []}

    def time_of(self, cell: str) -> float:
        return max(self._time, self.controller.cells[cell].record.now)

    def alarms(self) -> list[Occurrence]:
        """Those that stand. One may be older than all that the journal still holds."""
        log, cells = self.alarm_log, self.controller.cells
        standing = {
            (name, code): log.occurrence(name, Alarm(code, text), Moment(since), f"{name}.{code}")
            for name, cell in cells.items()
            for code, (since, text) in cell.record.alarms.items()
        }
        for each in log.history if standing else ():
            if (each.cell, each.code) in standing and each.raised.time <= self._time:
                standing[each.cell, each.code] = replace(each.as_of(self._time), cleared=None)
        return by_urgency(standing.values())

    def alarm_history(self) -> list[Occurrence]:
        so_far = (each for each in reversed(self.alarm_log.history) if each.raised.time <= self._time)
        return [each.as_of(self._time) for each in islice(so_far, _ALARMS_LISTED)]

    async def orders(self) -> Json:
        return await order_lists.from_journal(self.controller, self.queries, self._time)

    def differences(self) -> Json:
        so_far = (each for each in self.differed if each["time"] <= self._time)
        return {
            "agreement": self.agreement(),
            "differences": nlargest(_LISTED, so_far, key=lambda each: each["time"]),
        }

    def agreement(self) -> list[Json]:
        """Over the whole run. A shadow that was killed has not written how many decisions it compared."""
        counted = [
            {"cell": cell, "decision": decision, "compared": None, "differing": count}
            for (cell, decision), count in self.differing.items()
        ]
        agreement: list[Json] = self.journal.meta.get("summary", {}).get("agreement", counted)
        return [{"percent": percent(row["compared"] or 0, row["differing"]), **row} for row in agreement]

    def _is_shorter_anew(self, time: float) -> bool:
        if not self._skips or time - self._time <= _RUN_UP_SECONDS:
            return False
        return self.journal.snapshot_at(time - _RUN_UP_SECONDS).after > self._playback.number

    def _read_notices(self) -> None:
        for entry in self.journal.entries(role="notice"):
            self.alarm_log.read(entry)
            if entry.name == "differed":
                self.differed.append(
                    row := {"time": entry.time, "cell": entry.cell, **json.loads(entry.data)}
                )
                self.differing[entry.cell, row["decision"]] += 1

    def _sample(self, progress: Callable[[float, float], object] | None) -> list[Sample]:
        """A snapshot near a sample's time stands in for it, so a week costs no more than a day."""
        samples: list[Sample] = []
        for step in range(_SAMPLES + 1):
            time = self.first + (self.last - self.first) * step / _SAMPLES
            if (
                self._skips
                and step < _SAMPLES
                and self.journal.snapshot_at(time).after > self._playback.number
            ):
                self._playback = Playback(self.journal, self._run, time)
                self._time = max(self._time, self.controller.now)
            else:
                self.seek(time if step < _SAMPLES else None)
            samples.append(replace(start_sample(self.controller), time=self._time))
            for cell in self.controller.cells.values():
                add_cell(samples[-1], cell)
            if progress is not None:
                progress(step, _SAMPLES)
        return samples
