"""Finds a zone that stands though its next batch could begin."""

from typing import Any

from twin.cells.picking.conduct import PickingConduct
from twin.cells.picking.model import PickingModel
from twin.cells.picking.signals import Finished
from twin.cells.zones.signals import Start, Trip


class ZonesConduct(PickingConduct):
    def __init__(self, model: PickingModel[Any], leeway_seconds: float) -> None:
        super().__init__(model, leeway_seconds)
        self._started: dict[int, int] = {}
        self._unloaded_at: dict[int, float] = {}
        self._finished, self._finished_at = 0, 0.0
        self.handlers |= {Start: self._start, Trip: self._trip, Finished: self._consolidated}

    def _start(self, start: Start, now: float) -> None:
        config, unloaded_at = self.model.config, self._unloaded_at
        if start.batch <= self._started.get(start.zone, 0):
            self.repeated(start)
            return
        self._started[start.zone] = start.batch
        waits = [unloaded_at.get(start.zone, 0.0)]
        waits += unloaded_at.values() if config.pacing != "run-ahead" else ()
        waits += [self.accepted_at] * (start.batch >= self.model.last_accepted)
        waits += [self._finished_at] * (start.batch > self._finished + config.buffer_batches)
        self.prompt(start, max(waits))

    def _trip(self, trip: Trip, now: float) -> None:
        if trip.done:
            self._unloaded_at[trip.zone] = now

    def _consolidated(self, report: Finished, now: float) -> None:
        self._finished, self._finished_at = max(self._finished, report.batch), now
