"""The machine that the controller runs on, in virtual time: its journal, its deaths and its recoveries.

Unless a journal is asked for, one is kept only around the faults that need it: a recovery reads no further
back than its last snapshot, and a month would take twice as long.
"""

import gc
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twin.runtime import recovery
from twin.runtime.controller import Controller
from twin.runtime.controller.desk import OrderEvent
from twin.runtime.controller.driver import CellDriver
from twin.runtime.journal.entries import adapter
from twin.runtime.journal.file import Journal
from twin.runtime.plant import Run
from twin.runtime.simulation.world import World
from twin.runtime.soak.verdicts import Failed

_CONTROLLER_ID = 1
_SWITCHED_ON = 1.0  # on the wall; 0 would mean that the time is unknown
_DEATHS_WAITING = _CORPSES_KEPT = 3
_SLOW_TO_MAKE_UP = 500  # orders; beyond it a recovered desk is handed the old one's generators
_ENDLESS_ORDERS = 20_000


@dataclass(slots=True)
class Death:
    """It comes at the controller's first write from ``at`` on; until ``aimed_until``, only at a command."""

    at: float
    seconds: float
    share_sent: float
    """How much of that write still leaves."""
    aimed_until: float = 0.0
    flushed: bool = True
    """Whether the journal has the decisions behind that write."""
    with_snapshot: bool = False
    unsaved_seconds: float = 0.0
    """For this long before it, nothing reaches the disk, though the controller is told that it has."""
    next_run: Callable[[Run], Run] | None = None
    """What the controller is started with afterwards, if that is to differ."""


class Host:
    """``folder`` takes the short journals; with ``journal``, the whole run is recorded there."""

    def __init__(self, run: Run, world: World, folder: Path, journal: Path | None) -> None:
        self.run = run
        self.journal: Journal | None = None
        self.deaths: deque[Death] = deque()
        self.dead_until: float | None = None
        self.saving = True
        """False while a power cut is about to take what is written."""
        self.on_event: Callable[[OrderEvent], object] = lambda event: None
        """Hears what a WMS could: only what the journal keeps."""
        self._world, self._folder, self._whole_journal = world, folder, journal
        self._path = journal or folder / "restart.journal"
        self._lost_entries = False
        self._corpses = 0
        self._events: list[OrderEvent] = []
        self._on_record = True  # whether the journal has all that the dead controller knew
        self._next_run: Callable[[Run], Run] | None = None
        controller = Controller(run)
        self._install(controller, recovery.drivers_for(controller, _CONTROLLER_ID))
        self._events += self.controller.desk.ended_unheard

    @property
    def sound(self) -> bool:
        return not self.deaths and self.dead_until is None

    def doom(self, death: Death) -> bool:
        """False if too many are waiting already."""
        if len(self.deaths) >= _DEATHS_WAITING:
            return False
        self.keep_journal(True)
        self.deaths.append(death)
        return True

    def flush(self) -> None:
        if self.dead_until is None and self.saving:
            self.controller.flush()
            self.tell()

    def tell(self) -> None:
        if self._events and self.saving:
            events, self._events = self._events, []
            for event in events:
                self.on_event(event)

    def close(self) -> None:
        if self.journal is not None:
            if self.saving:
                self.journal.flush()
            self._drop_journal()

    def keep_journal(self, wanted: bool) -> None:
        if not self.sound:
            return
        if (wanted or self._whole_journal) and self.journal is None:
            self.journal = self._open_journal()
            recovery.begin(self.journal, self.controller, "soak", _CONTROLLER_ID)
        elif not (wanted or self._whole_journal) and self.journal is not None:
            self._drop_journal()
            for file in self._folder.glob("restart.journal*"):
                file.unlink()
            if self._corpses >= _CORPSES_KEPT:
                self._corpses = 0
                gc.collect()  # a dead controller is full of cycles, and Python is slow to look for old ones

    def before_deciding(self) -> None:
        """While a death is near: all that came before this decision is on disk."""
        death, now = self.deaths[0], self._world.env.now
        if not death.flushed and self.saving and now >= death.at:
            self.flush()
            if death.unsaved_seconds:
                self.saving, death.at = False, now + death.unsaved_seconds

    def die(self) -> None:
        death, controller = self.deaths.popleft(), self.controller
        assert self.journal is not None
        if death.with_snapshot:
            self.journal.snapshot(controller.now, controller.snapshot())
        if death.flushed:
            self.flush()
        self._on_record = death.flushed
        self._events.clear()
        self._corpses += 1
        self._drop_journal()
        self.saving, self.dead_until = True, self._world.env.now + death.seconds
        self._next_run, self._lost_entries = death.next_run, death.unsaved_seconds > 0

    def recover(self) -> None:
        before, self.dead_until = self.controller, None
        if self._lost_entries:
            self._world.lose_journal()
        if self._next_run is not None:
            self.run, self._on_record = self._next_run(self.run), False
        self.journal = self._open_journal()
        self._install(*recovery.recover(self.journal, self.run))
        old, new = before.desk, self.controller.desk
        if not old.state.makes_up_orders:
            new.stop_making_up_orders()
        counts = [[each.made_up for each in desk.state.stations.values()] for desk in (old, new)]
        if counts[0] == counts[1] and sum(counts[0]) > _SLOW_TO_MAKE_UP and self._next_run is None:
            new.take_demand_from(old)
        if self._on_record:
            self._compare("the order desk", old.state, new.state)
            for name, cell in before.cells.items():
                self._compare(name, cell.control.state, self.controller.cells[name].control.state)

    def _install(self, controller: Controller, drivers: dict[str, CellDriver]) -> None:
        self.controller, self.drivers = controller, drivers
        controller.order_listeners.append(self._order_changed)
        for driver in drivers.values():
            driver.end.wall = self._wall

    def _wall(self) -> float:
        return _SWITCHED_ON + self._world.env.now

    def _compare(self, name: str, old: Any, new: Any) -> None:
        if old == new:
            return
        then, now = (adapter(type(state)).dump_python(state) for state in (old, new))
        if differing := [key for key in then if then[key] != now[key]]:
            detail = f"{name}: the state recovered from the journal differs in {', '.join(differing)}"
            raise Failed("recovery", self._world.env.now, detail)

    def _open_journal(self) -> Journal:
        return Journal(self._path, self.run.plant, scratch=self._whole_journal is None)

    def _drop_journal(self) -> None:
        assert self.journal is not None
        self.journal.close()
        self.journal = self.controller.journal = None
        for cell in self.controller.cells.values():
            cell.journal = None

    def _order_changed(self, event: OrderEvent) -> None:
        self._events.append(event)
        if len(self._events) > _ENDLESS_ORDERS and self.run.orders is None and event.status != "open":
            how = f"{event.status}: {event.reason}" if event.reason else event.status
            detail = f"made-up orders end as fast as they are made; order {event.order} was {how}"
            raise Failed("liveness", self._world.env.now, detail)
