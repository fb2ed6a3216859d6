"""Finds batches that come late, twice, or emptier than the plant file asks."""

from collections import Counter
from typing import Any, ClassVar

from twin.cells.conduct import Conduct
from twin.cells.picking.model import PickingModel
from twin.cells.picking.signals import Accepted, Assign, Call, Release, Stop


class PickingConduct(Conduct[PickingModel[Any]]):
    alarm_causes: ClassVar = {"terminals": (), "picker": ("picker-absent",)}

    def __init__(self, model: PickingModel[Any], leeway_seconds: float) -> None:
        super().__init__(model, leeway_seconds)
        self._called_at: float | None = None
        self._slots = self._following = 0
        self._first: Assign | None = None
        self._stops: Counter[int] = Counter()
        self._latest: tuple[Release, float, bool] | None = None
        self.accepted_at = 0.0
        self.handlers |= {
            Call: self._called,
            Assign: self._assign,
            Stop: self._stop,
            Release: self._release,
            Accepted: self._accepted,
        }

    def ready_since(self) -> float | None:
        return self._called_at

    def _called(self, call: Call, now: float) -> None:
        self._called_at, self._slots, self._first = now, 0, None
        self._stops.clear()

    def _assign(self, command: Assign, now: float) -> None:
        if self._called_at is None:
            self.repeated(command)
            return
        self._slots, self._first = self._slots + 1, self._first or command
        self.count(f"batch {command.batch}: slot", command.slot, self._slots)

    def _stop(self, stop: Stop, now: float) -> None:
        self._stops[stop.slot] += 1

    def _release(self, release: Release, now: float) -> None:
        config, called_at = self.model.config, self._called_at
        if called_at is None:
            self.repeated(release)
            return
        if (release.orders, release.stops) != (self._slots, self._stops.total()):
            self.lapse(
                "numbering", f"batch {release.batch} does not have the orders and stops that it counts"
            )
        if self.never_short:
            self.prompt(release, called_at)
        if config.batching == "fcfs" and self._latest is not None:
            self._judge_fcfs(release, *self._latest)
        # A plan may be left from another policy, after a change of keys.
        alone = not (release.following or self._following)
        self._latest, self._following = (release, now, self.never_short) if alone else None, release.following

    def _judge_fcfs(self, release: Release, before: Release, at: float, could_be_full: bool) -> None:
        config, first = self.model.config, self._first
        if release.following:
            self.lapse("numbering", f"batch {release.batch} says that more are planned; batching is fcfs", at)
        fitted = before.orders < config.most_orders and before.stops + self._stops[1] <= config.most_lines
        if fitted and could_be_full and first is not None and first.attempt == 1:
            detail = f"batch {before.batch} left without order {first.order}, which fitted"
            self.lapse("setting", f"{detail}; batching is fcfs", at, plain=True)

    def _accepted(self, report: Accepted, now: float) -> None:
        self._called_at, self.accepted_at = None, now
