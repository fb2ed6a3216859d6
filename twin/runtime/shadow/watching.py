"""Shadow mode: watch equipment that someone else drives, over links that cannot write."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from twin.core.control import Decision
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.summary import Summary, summarise
from twin.runtime.journal.entries import Changed, decode
from twin.runtime.journal.file import Journal
from twin.runtime.live.connection import Connection
from twin.runtime.live.running import Live
from twin.runtime.plant import Plant, Run
from twin.runtime.recovery import driving
from twin.runtime.shadow.caveats import caveats
from twin.runtime.shadow.coverage import coverage_of, unseen_channels
from twin.runtime.shadow.estimate import Observed, estimate
from twin.runtime.shadow.tally import Change, Difference, Tally
from twin.runtime.shadow.watcher import CellWatcher

_KEEP_ORDERS_SECONDS = 60.0


@contextmanager
def watching(run: Run, journal: Path | None) -> Iterator[Controller]:
    """A controller that drives nothing: new, or as it was at the end of an earlier shadow's journal."""
    with driving(run, journal, "shadow") as (controller, _):
        controller.positions.clear()
        for cell in controller.cells.values():
            cell.send = lambda command: None
        try:
            yield controller
        finally:
            controller.flush()


class Shadow(Live):
    def __init__(self, controller: Controller, infer: bool = False) -> None:
        super().__init__(controller)
        self.tally, self.observed = Tally(), Observed(controller)
        unseen = unseen_channels(controller.run.plant)
        self.coverage = {
            name: coverage_of(cell.kind, cell.kind.shadowing(cell.config), unseen[name], infer)
            for name, cell in controller.cells.items()
        }
        self._watchers = {
            name: CellWatcher(controller, cell, self.tally, infer, time.monotonic, self.coverage[name])
            for name, cell in controller.cells.items()
        }
        for link, config, parties in self._by_link(self._watchers):
            self.connections[link] = Connection(link, config, parties, self.flush)
        controller.decide = lambda cell: False
        for name, cell in controller.cells.items():
            if self.coverage[name].followed:
                cell.on_decision = partial(self._note_orders, cell)
        self._counted, self._orders_kept_at = 0, time.monotonic()
        self._made_up = controller.desk.state.makes_up_orders
        self.resumed = controller.now > 0
        self._carry_on()

    def flush(self) -> bool:
        """The counts go to disk with the entries that they count."""
        if (journal := self.controller.journal) is not None:
            if (counted := self.tally.compared.total() + self.tally.not_compared) != self._counted:
                self._counted = counted
                journal.set_meta(tally=self.tally.saved())
            if time.monotonic() - self._orders_kept_at > _KEEP_ORDERS_SECONDS or self.stopping:
                self._orders_kept_at = time.monotonic()
                journal.set_meta(observed=self.observed.saved(), passed_by=self.observed.passed_by)
        return super().flush()

    def summary(self) -> Summary:
        cells = self.controller.cells
        return {
            **summarise(self.controller, self.wall_seconds, None),
            "plant_seconds": max(watcher.plc_seconds for watcher in self._watchers.values()),
            "missed_reports": sum(cell.record.missed_reports for cell in cells.values()),
            "missed_commands": sum(watcher.missed_commands for watcher in self._watchers.values()),
            "synchronising": [name for name, cell in cells.items() if not cell.control.synchronised],
            "coverage": {name: each.as_json(name) for name, each in self.coverage.items()},
            "warnings": caveats(self.controller, self.tally, resumed=self.resumed),
            "orders_passed_by": self.observed.passed_by,
            **self.tally.summary(),
        }

    def estimate(self, incumbent: Plant, **options: Any) -> dict[str, Any] | None:
        followed = any(each.followed for each in self.coverage.values())
        cells = list(self.controller.cells.values())
        replayable = len(cells) == 1 and cells[0].kind.shadowing(cells[0].config).scan_and_answer
        made_up = self._made_up and self.controller.desk.state.makes_up_orders and not replayable
        return estimate(self.controller.run, incumbent, self.observed.ended, made_up, followed, **options)

    def _carry_on(self) -> None:
        if (journal := self.controller.journal) is None:
            return
        if "tally" in journal.meta:
            self.tally.restore(journal.meta["tally"])
        self._note_change(journal)
        self.observed.passed_by = journal.meta.get("passed_by", 0)
        self.observed.restore(journal.meta.get("observed", []))
        for entry in journal.entries(role="notice"):
            if entry.name == "differed":
                self.tally.keep(Difference(entry.time, entry.cell, decode(entry, None)))

    def _note_change(self, journal: Journal) -> None:
        """Keys change only at a start, so all that has been counted came before."""
        tally = self.tally
        for earlier in journal.meta.get("earlier_plants", ())[-1:]:
            if (number := earlier["until"]) in (each.entry for each in tally.changes):
                return
            if (entry := next(journal.entries(number - 1), None)) is not None and entry.number == number:
                changed: Changed = decode(entry, None)
                what = ", ".join(map(str, changed.keys))
                tally.changes.append(Change(number, what, tally.compared.total(), tally.differing.total()))

    def _note_orders(self, cell: Cell, decision: Decision) -> None:
        for kind, name in cell.control.concerns(decision.command):
            if kind == "order":
                self.observed.see(name, cell.record.now)

    @property
    def watched_seconds(self) -> float:
        """Since this start."""
        return min((watcher.watched_seconds for watcher in self._watchers.values()), default=0.0)

    def _over(self, until: float) -> bool:
        done = self.controller.finished and not self.waits_for_orders
        return done or self.watched_seconds >= self.controller.run.duration_seconds

    async def _wind_down(self, keepers: list[asyncio.Task[None]]) -> None:
        for watcher in self._watchers.values():
            watcher.finish()
        self._orders_kept_at -= _KEEP_ORDERS_SECONDS
