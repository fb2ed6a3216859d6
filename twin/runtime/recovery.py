"""Starts a journal, and brings a controller back from one."""

import math
import random
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from twin.core.control import Decision, Planned
from twin.core.errors import InputError
from twin.runtime.controller import Controller
from twin.runtime.controller.amending import Amendment
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.controller import Snapshot
from twin.runtime.controller.driver import CellDriver
from twin.runtime.journal.entries import Acted, Entry, Met, adapter, decode
from twin.runtime.journal.file import Journal, JournalReader, is_empty
from twin.runtime.plant import Run, build_plant

Mode = Literal["simulate", "demo", "run", "shadow", "soak"]


def new_controller_id() -> int:
    return random.SystemRandom().randrange(1, 2**31)


def begin(journal: Journal, controller: Controller, mode: Mode, controller_id: int = 0) -> None:
    """Write all that a replay needs besides the entries to come."""
    run = controller.run
    journal.set_meta(
        mode=mode,
        release=version("warehouse-twin"),
        plant=run.plant.document(),
        seed=run.seed,
        orders=run.orders_digest,
        controller_id=controller_id,
    )
    for order, ticket in controller.desk.state.tickets.items():
        journal.order(order, "open", ticket.accepted_at, "")
    for ending, event in enumerate(controller.desk.ended_unheard, 1):
        journal.order(event.order, event.status, event.time, event.reason, ending, event.account)
    journal.snapshot(controller.now, controller.snapshot())
    controller.record_to(journal)
    controller.flush()


@contextmanager
def recorded(controller: Controller, path: Path | None, mode: Mode, controller_id: int = 0) -> Iterator[None]:
    """Keep a new journal, if there is a path, for as long as the block runs."""
    if path is None:
        yield
        return
    refuse_to_overwrite(path)
    with closing(Journal(path, controller.run.plant)) as journal:
        begin(journal, controller, mode, controller_id)
        try:
            yield
        finally:
            journal.flush()


def refuse_to_overwrite(path: Path) -> None:
    if not is_empty(path):
        raise InputError("already exists; name a new file, or remove this one", path)


def recorded_run(journal: JournalReader, overrides: Sequence[str] = ()) -> Run:
    if "plant" not in journal.meta:
        raise InputError("is empty: the run ended before it began", journal.path)
    return Run(build_plant(journal.meta["plant"], overrides, file=journal.path), journal.meta["seed"])


class Playback:
    """A controller as it was at a snapshot, which can be taken through the entries that follow."""

    def __init__(self, journal: JournalReader, run: Run | None = None, time: float = -math.inf) -> None:
        self.journal = journal
        row = journal.snapshot_at(time)
        self.number = row.after
        try:
            self.snapshot: Snapshot = adapter(Snapshot).validate_json(row.state)
            self.controller = Controller(run or recorded_run(journal), self.snapshot)
        except (ValidationError, LookupError) as error:
            cause = f"does not fit the plant, or is damaged: {error}"
            raise InputError(cause, journal.path, f"snapshot after entry {row.after}") from None

    def events(self) -> Iterator[tuple[Entry, Cell | None, Any]]:
        """Each entry not yet played, with its cell and what it holds. Nothing is applied."""
        cells = self.controller.cells
        for entry in self.journal.entries(self.number):
            cell = cells.get(entry.cell)
            try:
                event = decode(entry, cell.kind.signals if cell else None)
            except (LookupError, TypeError, ValueError) as error:
                raise InputError(
                    f"is damaged: {error!r}", self.journal.path, f"entry {entry.number}"
                ) from None
            yield entry, cell, event

    def apply(self, entry: Entry, cell: Cell | None, event: Any) -> None:
        """Follow what was recorded. No policy is asked."""
        self.number = entry.number
        if isinstance(event, Amendment):
            self.controller.desk.amend(event, entry.time)
        elif cell is not None and not isinstance(event, Met | Acted):
            cell.record.now = entry.time
            if entry.role == "command":
                cell.commit(Decision(event, entry.reason))
            elif entry.role == "notice":
                cell.recall(event)
            else:
                cell.observe(event)
            cell.plans.clear()

    def play_until(self, time: float) -> None:
        for entry, cell, event in self.events():
            if entry.time > time:
                break
            self.apply(entry, cell, event)


def recover(journal: Journal, run: Run) -> tuple[Controller, dict[str, CellDriver]]:
    """The controller and its handshakes as they were at the last entry."""
    _check_same_run(journal, run)
    playback = Playback(journal, run, math.inf)
    controller = playback.controller
    drivers = drivers_for(controller, journal.meta["controller_id"])
    for name, position in playback.snapshot.positions.items():
        drivers[name].restore(Met(position))
    for entry, cell, event in playback.events():
        if isinstance(event, Met):
            drivers[entry.cell].restore(event)
        elif entry.serial is not None:
            drivers[entry.cell].end.inbox.record(type(event), entry.serial)
        elif entry.role == "command":
            drivers[entry.cell].end.outbox.make_room(type(event))
        playback.apply(entry, cell, event)
    controller.record_to(journal)
    for cell in controller.cells.values():
        for job in list(cell.record.awaited_plans):
            cell.observe(Planned(job, None))  # its solver died with the old process
    return controller, drivers


def drivers_for(controller: Controller, controller_id: int) -> dict[str, CellDriver]:
    return {name: CellDriver(controller, cell, controller_id) for name, cell in controller.cells.items()}


@contextmanager
def driving(run: Run, path: Path | None, mode: Mode) -> Iterator[tuple[Controller, dict[str, CellDriver]]]:
    """A controller ready to drive: new, or recovered if ``path`` is the journal of an earlier run."""
    if path is None:
        controller = Controller(run)
        yield controller, drivers_for(controller, new_controller_id())
        return
    with closing(Journal(path, run.plant)) as journal:
        if "plant" in journal.meta:
            if journal.meta.get("mode") != mode:
                raise InputError(f"was written by twin {journal.meta.get('mode')}; name a new file", path)
            controller, drivers = recover(journal, run)
        else:
            controller, controller_id = Controller(run), new_controller_id()
            drivers = drivers_for(controller, controller_id)
            begin(journal, controller, mode, controller_id)
        yield controller, drivers


def _check_same_run(journal: Journal, run: Run) -> None:
    """Links may change between two starts. Cells, flows and orders may not: the state rests on them."""
    then, now = recorded_run(journal).plant.document(), run.plant.document()
    for table in ("cells", "flows"):
        if difference := _first_difference(then[table], now[table], table):
            raise InputError(f"{difference}; restore it, or start a new journal", journal.path)
    if journal.meta["seed"] != run.seed:
        raise InputError(f"was started with --seed {journal.meta['seed']}", journal.path)
    if run.orders_digest not in (None, journal.meta["orders"]):
        raise InputError("was started with other orders; it needs no --orders to carry on", journal.path)


def _first_difference(then: Any, now: Any, key: str) -> str:
    if isinstance(then, dict) and isinstance(now, dict):
        names = [name for name in {**then, **now} if name != "link"]
        differences = (_first_difference(then.get(name), now.get(name), f"{key}.{name}") for name in names)
        return next(filter(None, differences), "")
    return "" if then == now else f"was started with {key} = {then!r:.60}, which is now {now!r:.60}"
