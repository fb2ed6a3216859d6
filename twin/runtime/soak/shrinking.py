"""Cuts a failing run down to the few faults that matter, and to the shortest time that shows it."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

from twin.runtime.plant import Run
from twin.runtime.simulation.incidents import Incident, ending_by
from twin.runtime.soak.verdicts import Outcome
from twin.runtime.soak.virtual import STRIDE_SECONDS, soak_virtually

_LEAST_EFFORT = 150_000  # some twenty seconds
_RERUNS = 3  # a failure that took long to find may take this many times as long to shrink
_EFFORT_TO_START = 500
_RECENT_SECONDS = (600.0, 3600.0, 4 * 3600.0)
_WARM_UP_SECONDS = (600.0, 1800.0, 7200.0)
_SUSPECTS, _REPETITIONS, _SPACING_SECONDS = 6, 24, 67
_ABOUT_THE_WHOLE_RUN = {"threshold", "held-orders"}  # a shorter or calmer run would ask another question


@dataclass(frozen=True, slots=True)
class Case:
    """A run that is known to end in ``outcome``."""

    run: Run
    incidents: tuple[Incident, ...]
    outcome: Outcome


def cut_at_failure(run: Run, incidents: Iterable[Incident], outcome: Outcome) -> Case:
    """Whatever would have come after the failure cannot have caused it."""
    seconds = min(run.duration_seconds, _whole_strides(outcome.seconds))
    return Case(replace(run, duration_seconds=seconds), tuple(ending_by(seconds, incidents)), outcome)


def shrink(case: Case, progress: Callable[[float], object] = lambda share: None) -> Case:
    """A smaller case that fails the same check. Its effort is counted, not timed, so it repeats too."""
    assert case.outcome.violation is not None
    if case.outcome.violation.check in (*_ABOUT_THE_WHOLE_RUN, "hang"):  # each try at a hang takes long
        return case
    search = _Search(case, progress)
    search.start_later()
    search.press_on_one_kind()
    if search.case.incidents:
        search.fails((), search.case.run.duration_seconds)
    search.leave_out(lambda incident: (incident.kind, incident.target))
    search.end_sooner()
    search.leave_out(lambda incident: (incident.time, incident.kind, incident.target))
    search.start_later()
    return search.case


class _Search:
    def __init__(self, case: Case, progress: Callable[[float], object]) -> None:
        self.case = case
        self._progress = progress
        self._budget = max(_LEAST_EFFORT, _RERUNS * case.outcome.effort)
        self._spent = 0

    def fails(self, incidents: Sequence[Incident], seconds: float) -> bool:
        """Try a case, and keep it if it fails as ours does."""
        if self._spent >= self._budget:
            return False
        run = replace(self.case.run, duration_seconds=seconds)
        share = self._spent / self._budget
        outcome = soak_virtually(run, ending_by(seconds, incidents), progress=lambda _: self._progress(share))
        self._spent += outcome.effort + _EFFORT_TO_START
        wanted, found = self.case.outcome.violation, outcome.violation
        if found is None or wanted is None or found.check != wanted.check:
            return False
        self.case = cut_at_failure(run, incidents, outcome)
        return True

    def start_later(self) -> None:
        """Most bugs need no history: try the last few faults on a plant that has only just started."""
        incidents, seconds = self.case.incidents, self.case.run.duration_seconds
        for recent, warm_up in zip(_RECENT_SECONDS, _WARM_UP_SECONDS, strict=True):
            kept = [incident for incident in incidents if incident.time >= seconds - recent]
            if kept and (skipped := math.floor(kept[0].time - warm_up)) > seconds / 2:
                moved = [replace(each, time=round(each.time - skipped, 3)) for each in kept]
                if self.fails(moved, _whole_strides(seconds - skipped)):
                    return

    def press_on_one_kind(self) -> None:
        """Some bugs need a fault at just the wrong moment, and each fault left out moves that moment.

        So repeat each of the latest kinds alone, in quick succession, until one lands on such a moment.
        """
        if len(self.case.incidents) <= _REPETITIONS:
            return
        latest = {(each.kind, each.target): each for each in self.case.incidents[-_SUSPECTS:]}
        for suspect in sorted(latest.values(), reverse=True):
            spacing = math.ceil(suspect.seconds) + _SPACING_SECONDS
            series = [replace(suspect, time=float(n * spacing)) for n in range(1, _REPETITIONS + 1)]
            seconds = min(self.case.run.duration_seconds, _whole_strides(series[-1].time + spacing))
            if self.fails(series, seconds):
                return

    def end_sooner(self) -> None:
        """For a failure that shows only in the drain, or long after its cause."""
        while (
            seconds := _whole_strides(self.case.run.duration_seconds / 2)
        ) < self.case.run.duration_seconds:
            if not self.fails(self.case.incidents, seconds):
                break
        last = _whole_strides(max((each.time + each.seconds + 1 for each in self.case.incidents), default=1))
        if last < self.case.run.duration_seconds / 2:
            self.fails(self.case.incidents, last)

    def leave_out(self, group_of: Callable[[Incident], Hashable]) -> None:
        """Delta debugging: leave out half of the groups, then a quarter, and so on down to single ones."""
        size = len(self.case.incidents)
        while size > 1:
            groups = list(dict.fromkeys(map(group_of, self.case.incidents)))
            size = math.ceil(min(size, len(groups)) / 2)
            for start in range(0, len(groups), max(size, 1)):
                if self._spent >= self._budget:
                    return
                dropped = set(groups[start : start + size])
                kept = [each for each in self.case.incidents if group_of(each) not in dropped]
                if 0 < len(kept) < len(self.case.incidents):
                    self.fails(kept, self.case.run.duration_seconds)


def _whole_strides(seconds: float) -> float:
    return max(1, math.ceil(seconds / STRIDE_SECONDS)) * STRIDE_SECONDS
