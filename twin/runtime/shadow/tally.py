"""What a comparison has found so far: counts, causes, examples, and the site's own figures."""

import math
from collections import Counter, deque
from dataclasses import asdict, dataclass, field
from typing import Any

from twin.cells.shadowing import NO_ORDER, Answered
from twin.runtime.journal.entries import Differed, adapter

_DIFFERENCES_KEPT = 1000
_LINES_KEPT = 10
_LEAST_FOR_A_PERCENTAGE = 30
_STEPS_PER_DOUBLING = 16  # of the time to answer, so that a percentile is right to 2%


def percent(compared: int, differing: int) -> float | None:
    """Of agreement. None if it would rest on a handful."""
    return 100 - 100 * differing / compared if compared >= _LEAST_FOR_A_PERCENTAGE else None


@dataclass(frozen=True, slots=True)
class Difference:
    time: float
    cell: str
    what: Differed

    def as_json(self) -> dict[str, Any]:
        return {"time": self.time, "cell": self.cell, **asdict(self.what)}


@dataclass(slots=True)
class Cause:
    """``kind`` is differs, equal or unknown. The example, label and lines of a log are the first."""

    cell: str
    kind: str
    cause: str
    count: int = 0
    example: Difference | None = None
    label: str = ""
    lines: list[int] = field(default_factory=list)

    def add(self, label: str = "", line: int = 0) -> None:
        self.count, self.label = self.count + 1, self.label or label
        if line and len(self.lines) < _LINES_KEPT:
            self.lines.append(line)


@dataclass(frozen=True, slots=True)
class Change:
    """The settings changed at this entry of the journal, when so much had been counted."""

    entry: int
    what: str
    compared: int
    differing: int


@dataclass(slots=True)
class SiteFigures:
    """Of the scans that the incumbent has answered."""

    scans: int = 0
    unread: int = 0
    again: int = 0
    places: dict[str, int] = field(default_factory=dict)
    answer_steps: dict[int, int] = field(default_factory=dict)
    slowest_seconds: float = 0.0

    def add(self, answered: Answered, seconds: float | None) -> None:
        self.scans += 1
        self.unread += not answered.label
        self.again += answered.again
        self.places[answered.place] = self.places.get(answered.place, 0) + 1
        if seconds is not None:
            step = round(_STEPS_PER_DOUBLING * math.log2(max(seconds, 1e-4)))
            self.answer_steps[step] = self.answer_steps.get(step, 0) + 1
            self.slowest_seconds = max(self.slowest_seconds, seconds)

    def as_json(self) -> dict[str, Any]:
        timed = {"median": self._percentile(50), "p95": self._percentile(95), "longest": self.slowest_seconds}
        return {
            "scans": self.scans,
            "read_rate": 1 - self.unread / self.scans,
            "recirculation": self.again / self.scans,
            "answer_seconds": timed if self.answer_steps else None,
            "destinations": dict(sorted(self.places.items(), key=lambda item: (len(item[0]), item[0]))),
        }

    def _percentile(self, percent: int) -> float:
        left = sum(self.answer_steps.values()) * percent / 100
        for step in sorted(self.answer_steps):
            if (left := left - self.answer_steps[step]) <= 0:
                return min(float(f"{2 ** (step / _STEPS_PER_DOUBLING):.2g}"), self.slowest_seconds)
        return 0.0


@dataclass(slots=True)
class _Saved:
    counts: list[tuple[str, str, int, int, int]]
    not_compared: int
    causes: list[Cause]
    site: dict[str, SiteFigures]
    changes: list[Change] = field(default_factory=list)


class Tally:
    """The first and the latest differences are kept here; a journal keeps them all.

    ``compared`` counts the ``equivalent`` choices too, and ``differing`` does not.
    """

    def __init__(self) -> None:
        self.compared: Counter[tuple[str, str]] = Counter()
        self.differing: Counter[tuple[str, str]] = Counter()
        self.equivalent: Counter[tuple[str, str]] = Counter()
        self.not_compared = 0
        self.first: list[Difference] = []
        self.latest: deque[Difference] = deque(maxlen=50)
        self.site: dict[str, SiteFigures] = {}
        self.changes: list[Change] = []
        self._causes: dict[tuple[str, str, str], Cause] = {}

    def cause(self, cell: str, kind: str, cause: str) -> Cause:
        if (found := self._causes.get((cell, kind, cause))) is None:
            found = self._causes[cell, kind, cause] = Cause(cell, kind, cause)
        return found

    def pass_over(self, cell: str, why: str, label: str = "", line: int = 0) -> None:
        self.not_compared += 1
        self.cause(cell, "unknown", why).add(label, line)

    def take_back(self, cell: str, why: str, line: int) -> None:
        """A decision that was passed over can be judged after all."""
        cause = self.cause(cell, "unknown", why)
        self.not_compared, cause.count = self.not_compared - 1, cause.count - 1
        cause.lines = [each for each in cause.lines if each != line]

    def passed_over(self, cell: str) -> dict[str, int]:
        return {why: each.count for (*key, why), each in self._causes.items() if key == [cell, "unknown"]}

    def mostly_unmatched(self, cell: str) -> Cause | None:
        """The scans whose label matches no order, if they are most of those with a label."""
        cause, site = self._causes.get((cell, "unknown", NO_ORDER.cause)), self.site.get(cell)
        return cause if cause and site and 2 * cause.count > site.scans - site.unread else None

    def add(self, difference: Difference) -> None:
        self.differing[difference.cell, difference.what.decision] += 1
        cause = self.cause(difference.cell, "differs", difference.what.cause)
        cause.add(difference.what.label, difference.what.line)
        cause.example = cause.example or difference
        self.keep(difference)

    def keep(self, difference: Difference) -> None:
        self.latest.append(difference)
        if len(self.first) < _DIFFERENCES_KEPT:
            self.first.append(difference)

    def agreement(self) -> list[dict[str, Any]]:
        return [
            {
                "cell": cell,
                "decision": name,
                "compared": count,
                "differing": self.differing[cell, name],
                "equivalent": self.equivalent[cell, name],
                "percent": None
                if self.mostly_unmatched(cell)
                else percent(count, self.differing[cell, name]),
            }
            for (cell, name), count in self.compared.items()
        ]

    def summary(self) -> dict[str, Any]:
        causes = sorted((each for each in self._causes.values() if each.count), key=lambda each: -each.count)
        return {
            "compared": self.compared.total(),
            "differing": self.differing.total(),
            "equivalent": self.equivalent.total(),
            "not_compared": self.not_compared,
            "agreement": self.agreement(),
            "causes": [
                {**asdict(each), "example": each.example and each.example.as_json()} for each in causes
            ],
            "site": {cell: each.as_json() for cell, each in self.site.items()},
            "differences": [each.as_json() for each in sorted(self.first, key=lambda each: each.time)],
        }

    def saved(self) -> Any:
        """Without the differences, which are entries of the journal."""
        counts = [
            (*key, count, self.differing[key], self.equivalent[key]) for key, count in self.compared.items()
        ]
        saved = _Saved(counts, self.not_compared, list(self._causes.values()), self.site, self.changes)
        return adapter(_Saved).dump_python(saved, mode="json")

    def restore(self, values: Any) -> None:
        saved: _Saved = adapter(_Saved).validate_python(values)
        for cell, name, *counts in saved.counts:
            self.compared[cell, name], self.differing[cell, name], self.equivalent[cell, name] = counts
        self.not_compared, self.site, self.changes = saved.not_compared, saved.site, saved.changes
        self._causes = {(each.cell, each.kind, each.cause): each for each in saved.causes}
