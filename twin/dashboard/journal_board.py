"""A journal, as the page and the report see it: the plant at any time that it covers."""

import json
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from heapq import nlargest

from twin.dashboard import views
from twin.dashboard.trends import Sample, add_cell, start_sample
from twin.dashboard.views import Json
from twin.runtime.controller import Controller
from twin.runtime.journal.file import JournalReader
from twin.runtime.journal.lookup import OrderRow
from twin.runtime.live.intake.messages import OrderStatus
from twin.runtime.live.intake.requests import describe_order
from twin.runtime.recovery import Playback, recorded_run

_SAMPLES = 120
_RUN_UP_SECONDS = 120.0  # a snapshot holds no past decisions, so playing starts a little earlier
_NOTICES_KEPT = 20_000
_LISTED = 50


class JournalBoard:
    """Shows what the journal held when this was made, even if it is still being written."""

    def __init__(self, journal: JournalReader, progress: Callable[[float, float], object] | None = None):
        self.journal = journal
        self._run = recorded_run(journal)
        self.first, self.last = journal.span()
        # A plant that stands still writes no entries, and that time counts too.
        self.last = max(self.last, journal.meta.get("summary", {}).get("plant_seconds", 0.0))
        self._playback = Playback(journal, self._run)
        self._time = self.first
        # The first release's snapshots lack the cells' working times, so its journals are played through.
        self._skips = b'"activity":' in journal.snapshot_at(self.last).state
        self.alarms: deque[Json] = deque(maxlen=_NOTICES_KEPT)
        """The latest alarms, oldest first. One that was cleared has ``cleared_at``."""
        self.differed: deque[Json] = deque(maxlen=_NOTICES_KEPT)
        self.differing: Counter[tuple[str, str]] = Counter()
        self._read_notices()
        self.samples: Sequence[Sample] = self._sample(progress)
        self._ended = sorted((row for row in journal.orders() if row.ended is not None), key=_ended_at)

    @property
    def controller(self) -> Controller:
        return self._playback.controller

    def seek(self, time: float | None) -> None:
        time = self.last if time is None else min(max(time, self.first), self.last)
        if time < self._time or self._is_shorter_anew(time):
            self._playback = Playback(self.journal, self._run, time - _RUN_UP_SECONDS)
        self._playback.play_until(time)
        self._time = time

    def about(self) -> Json:
        mode = self.journal.meta["mode"]
        return {
            "mode": "journal",
            "recorded_by": mode,
            "shadow": mode == "shadow",
            "span": [self.first, self.last],
            "alarm_times": [each["time"] for each in self.alarms][-500:],
        }

    def status(self) -> Json:
        return {"time": self._time, "links": [], "unheard": []}

    def time_of(self, cell: str) -> float:
        return max(self._time, self.controller.cells[cell].record.now)

    def find_order(self, order: str) -> OrderStatus | None:
        if found := views.open_order(self.controller, order):
            return found
        row = self.journal.find_order(order)
        return describe_order(self.controller, row) if row and _ended_at(row) <= self._time else None

    def ended_orders(self) -> list[OrderStatus]:
        until = bisect_right(self._ended, self._time, key=_ended_at)
        rows = self._ended[max(0, until - _LISTED) : until]
        return [describe_order(self.controller, row) for row in reversed(rows)]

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
        return agreement

    def _is_shorter_anew(self, time: float) -> bool:
        if not self._skips or time - self._time <= _RUN_UP_SECONDS:
            return False
        return self.journal.snapshot_at(time - _RUN_UP_SECONDS).after > self._playback.number

    def _read_notices(self) -> None:
        standing: dict[tuple[str, str], Json] = {}
        for entry in self.journal.entries(role="notice"):
            row = {"time": entry.time, "cell": entry.cell, **json.loads(entry.data)}
            if entry.name == "differed":
                self.differed.append(row)
                self.differing[entry.cell, row["decision"]] += 1
            elif entry.name == "alarm":
                self.alarms.append(row)
                standing[entry.cell, row["code"]] = row
            elif entry.name == "cleared":
                standing.pop((entry.cell, row["code"]), {})["cleared_at"] = entry.time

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
                add_cell(samples[-1], cell, self._time)
            if progress is not None:
                progress(step, _SAMPLES)
        return samples


def _ended_at(row: OrderRow) -> float:
    return float("inf") if row.ended is None else row.ended
