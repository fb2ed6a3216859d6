"""A live run, as the page and the metrics see it."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from twin.dashboard import order_lists
from twin.dashboard.alarms import Occurrence
from twin.dashboard.decisions import Decisions
from twin.dashboard.live_alarms import LiveAlarms
from twin.dashboard.trends import Sample, add_cell, start_sample, thinned
from twin.dashboard.views import Json
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell
from twin.runtime.live.connection import Connection
from twin.runtime.live.queries import Queries
from twin.runtime.live.running import Live
from twin.runtime.shadow.watching import Shadow

Mode = Literal["emulated", "armed", "shadow"]

_LOOKS_PER_SECOND = 10
_SAMPLES_KEPT, _LONGEST_SAMPLE_SECONDS = 450, 64
_TAGS_LISTED = 300


class LiveBoard:
    def __init__(self, live: Live, mode: Mode) -> None:
        self.live, self.mode, self.plant = live, mode, live.controller.run.plant
        self._samples: deque[Sample] = deque(maxlen=_SAMPLES_KEPT)
        self._lag_ms: dict[str, deque[int]] = {
            name: deque([0], maxlen=_LOOKS_PER_SECOND) for name in live.connections
        }
        self.queries = Queries(live.controller)
        self.live_alarms = LiveAlarms(live.controller)
        self.decisions = Decisions()
        self.decisions.follow(live.controller)
        self._remembered = None if live.controller.journal else order_lists.Remembered(live.controller)

    @property
    def controller(self) -> Controller:
        return self.live.controller

    @property
    def samples(self) -> Sequence[Sample]:
        return list(self._samples)

    async def keep_trends(self) -> None:
        """Samples grow further apart as the run goes on, until they cover a shift."""
        looks = _LOOKS_PER_SECOND
        while True:
            peaks = dict.fromkeys(self._lag_ms, 0)
            for _ in range(looks):
                await asyncio.sleep(1 / _LOOKS_PER_SECOND)
                for name, connection in self.live.connections.items():
                    statuses = (side.end.status for side in connection.sides)
                    self._lag_ms[name].append(max((each.lag for each in statuses if each), default=0))
                    peaks[name] = max(peaks[name], self._lag_ms[name][-1])
            sample = replace(start_sample(self.controller), lag_ms=peaks, wall=time.time())
            if sample.time <= (self._samples[-1].time if self._samples else 0):
                continue
            for cell in self.controller.cells.values():
                add_cell(sample, cell)
                await asyncio.sleep(0)
            self._samples.append(sample)
            if len(self._samples) == _SAMPLES_KEPT and looks < _LONGEST_SAMPLE_SECONDS * _LOOKS_PER_SECOND:
                self._samples, looks = deque(thinned(self.samples), _SAMPLES_KEPT), 2 * looks

    def seek(self, time: float | None) -> None:
        """There is only the present."""

    def about(self) -> Json:
        return {"mode": self.mode, "shadow": self.mode == "shadow", "journalled": self._remembered is None}

    def status(self) -> Json:
        status: Json = {
            "links": [self._link(connection) for connection in self.live.connections.values()],
            "unheard": self._unheard(),
        }
        if isinstance(self.live, Shadow):
            tally = self.live.tally
            status["shadow"] = {"compared": tally.compared.total(), "differing": tally.differing.total()}
        return status

    def troubles(self) -> list[str]:
        """Why the controller cannot do its job. A jam is the plant's trouble, not the controller's."""
        links = [f"link {name} is down" for name, each in self.live.connections.items() if each.trouble]
        cells = [f"cell {name} does not answer" for name in self._unheard()]
        stuck = [f"cell {name} is stuck" for name, cell in self.controller.cells.items() if cell.stuck]
        return ["the journal cannot be written"] * bool(self.live.journal_trouble) + (links or cells) + stuck

    def time_of(self, cell: str) -> float:
        return self.controller.cells[cell].record.now

    def alarms(self) -> list[Occurrence]:
        """Nobody can acknowledge an alarm of a shadow, so there it goes when it clears."""
        return [each for each in self.live_alarms.pending() if each.cleared is None or self.mode != "shadow"]

    def alarm_history(self) -> list[Occurrence]:
        return self.live_alarms.history()

    async def orders(self) -> Json:
        if self._remembered is not None:
            return self._remembered.lists()
        return await order_lists.from_journal(self.controller, self.queries)

    def differences(self) -> Json:
        if not isinstance(self.live, Shadow):
            return {"agreement": [], "differences": []}
        tally = self.live.tally
        return {
            "agreement": tally.agreement(),
            "differences": [each.as_json() for each in reversed(tally.latest)],
        }

    def tags(self, cell: str, text: str) -> Json:
        """The values that last crossed the link. Nothing is read for the page's sake."""
        values = self.live.connections[self.queries.cell(cell).config.link].values
        words = text.lower().split()
        found = [
            (block, place, tag)
            for block in self.controller.run.plant.layouts[cell].blocks
            for place, tag in enumerate(block.tags)
            if all(word in tag.name.lower() for word in words)
        ]
        rows = [
            {
                "name": tag.name,
                "type": tag.type.value,
                "writer": block.writer.value,
                "value": values[block][place] if block in values else None,
                "meaning": tag.meaning,
            }
            for block, place, tag in found[:_TAGS_LISTED]
        ]
        return {"found": len(found), "tags": rows}

    def _unheard(self) -> list[str]:
        return [
            side.cell.name
            for connection in self.live.connections.values()
            for side in connection.sides
            if not (side.end.ready and side.cell.online)
        ]

    def _link(self, connection: Connection[Any]) -> Json:
        cells = [side.cell for side in connection.sides]
        return {
            "name": connection.name,
            "url": connection.config.url,
            "protocol": connection.config.protocol,
            "cells": [cell.name for cell in cells],
            "trouble": connection.trouble,
            "reconnections": connection.reconnections,
            "lag_ms": max(self._lag_ms[connection.name]),
            "deadline_ms": 1000 * min(cell.config.deadline_seconds for cell in cells),
            "late": sum(self._late(cell) for cell in cells),
            "missed_reports": sum(cell.record.missed_reports for cell in cells),
        }

    def _late(self, cell: Cell) -> int:
        """A cell's figures are too dear to work out for each frame."""
        return max(cell.late_at_plc, self._samples[-1].late[cell.name] if self._samples else 0)
