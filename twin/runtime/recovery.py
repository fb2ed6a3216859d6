"""Starts a journal, and brings a controller back from one."""

import getpass
import logging
import math
import random
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from twin.core.control import ControlState, Decision, Planned
from twin.core.errors import InputError
from twin.runtime.controller import Controller, changes
from twin.runtime.controller.amending import Amendment
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.controller import Snapshot
from twin.runtime.controller.desk import OrderEvent
from twin.runtime.controller.driver import CellDriver
from twin.runtime.journal.entries import Acted, Changed, Entry, Met, adapter, decode
from twin.runtime.journal.file import Journal, JournalReader, SnapshotRow, is_empty, reading
from twin.runtime.plant import Run, build_plant

log = logging.getLogger(__name__)

_ENTRIES_FOR_ACCOUNTS = 100_000  # a few seconds, once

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
        demand="varied" if run.varied else "papers",
        controller_id=controller_id,
        keeps_accounts=True,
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


def recorded_run(journal: JournalReader, overrides: Sequence[str] = (), after: float = math.inf) -> Run:
    """With the keys that were in force after an entry; by default the latest."""
    if "plant" not in journal.meta:
        raise InputError("is empty: the run ended before it began", journal.path)
    document = journal.plant_after(after)
    plants = [journal.meta["plant"], *(each["plant"] for each in journal.meta.get("earlier_plants", ()))]
    absent = tuple(f"cells.{name}." for plant in plants for name in plant["cells"].keys() - document["cells"])
    overrides = [override for override in overrides if not override.startswith(absent)]
    run = Run(build_plant(document, overrides, file=journal.path), journal.meta["seed"])
    return _with_its_demand(run, journal)


def _with_its_demand(run: Run, journal: JournalReader) -> Run:
    """Orders are made up again as the journal began them. The first release had only the papers' demand."""
    return replace(run, varied=journal.meta.get("demand") == "varied")


class Playback:
    """A controller as it was at a snapshot, which can be taken through the entries that follow.

    Where the keys changed, ``controller`` becomes a new one. ``run`` stands for the journal's latest keys.
    """

    def __init__(
        self,
        journal: JournalReader,
        run: Run | None = None,
        time: float = -math.inf,
        overrides: Sequence[str] = (),
    ) -> None:
        self.journal = journal
        self._latest = run or recorded_run(journal, overrides)
        self._overrides = overrides
        self._load(journal.snapshot_at(time))

    def _load(self, row: SnapshotRow) -> None:
        journal, self.number = self.journal, row.after
        latest = journal.plant_after(row.after) is journal.meta["plant"]
        run = self._latest if latest else recorded_run(journal, self._overrides, row.after)
        try:
            self.snapshot: Snapshot = adapter(Snapshot).validate_json(row.state)
            self.controller = Controller(run, self.snapshot)
        except (ValidationError, LookupError) as error:
            cause = f"does not fit the plant, or is damaged: {error}"
            raise InputError(cause, journal.path, f"snapshot after entry {row.after}") from None

    def _cross(self, change: Entry) -> None:
        """Whoever listens to the controller goes on listening."""
        before = self.controller
        self._load(self.journal.snapshot_after(change.number))
        self.controller.order_listeners = before.order_listeners
        for name in self.controller.cells.keys() & before.cells.keys():
            old, new = before.cells[name], self.controller.cells[name]
            new.on_timing, new.on_decision, new.on_alarm = old.on_timing, old.on_decision, old.on_alarm
            if old.kind is new.kind:
                new.recent = old.recent
            if old.config == new.config:
                new.drift = old.drift

    def events(self) -> Iterator[tuple[Entry, Cell | None, Any]]:
        """Each entry not yet played, with its cell and what it holds. Nothing is applied."""
        for entry in self.journal.entries(self.number):
            cell = self.controller.cells.get(entry.cell)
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
        elif isinstance(event, Changed):
            self._cross(entry)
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
    """The controller and its handshakes as they were at the last entry, but with the keys of ``run``."""
    _check_same_start(journal, run)
    recorded, run = recorded_run(journal), _with_its_demand(run, journal)
    if changes.differences(recorded.plant, run.plant):
        _change_keys(journal, recorded, run)
    return _resume(journal, run)


def _change_keys(journal: Journal, recorded: Run, run: Run) -> None:
    """One flush writes all of it, and a refusal writes nothing."""
    journal.follow(recorded.plant)
    controller, fresh = _resume(journal, recorded)[0], partial(_first_state, journal, run)
    review = changes.review(controller, run, fresh)
    if review.refusals:
        raise InputError(f"\n{journal.path}: ".join(review.refusals.values()), journal.path)
    for change in review.changes:
        journal.action("", controller.now, Acted(_user(), "change", change.key, change.values))
    changes.apply(controller, run, review, fresh)
    journal.flush()
    for change in review.changes:
        log.warning("%s: %s", journal.path, change)


def preview(path: Path, run: Run) -> changes.Review | None:
    """What ``twin run`` would make of the changed keys. None if it would start a new journal."""
    if is_empty(path):
        return None
    with reading(path) as journal:
        if "plant" not in journal.meta:
            return None
        run = replace(run, seed=journal.meta["seed"])
        _check_mode(journal, "run")
        _check_same_start(journal, run)
        playback = Playback(journal, time=math.inf)
        playback.play_until(math.inf)
        return changes.review(playback.controller, run, partial(_first_state, journal, run))


def _first_state(journal: JournalReader, run: Run, cell: str) -> ControlState:
    if run.orders is None and journal.meta["orders"] is not None:
        cause = f"was started with an order file, from which {cell} may be stocked; give --orders again"
        raise InputError(cause, journal.path)
    state: ControlState = run.plant.kind(cell).start(run.setups[cell])
    return state


def _user() -> str:
    """Whoever started this process."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return ""


def _resume(journal: Journal, run: Run) -> tuple[Controller, dict[str, CellDriver]]:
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
    if not journal.meta.get("keeps_accounts"):
        _work_out_accounts(journal, controller)
    controller.record_to(journal)
    for cell in controller.cells.values():
        for job in list(cell.record.awaited_plans):
            cell.observe(Planned(job, None))  # its solver died with the old process
    return controller, drivers


def _work_out_accounts(journal: Journal, controller: Controller) -> None:
    """The first release did not keep what was done of each line. Its latest entries still tell."""
    playback = Playback(journal, controller.run, journal.time_of(journal.number - _ENTRIES_FOR_ACCOUNTS))
    desk = playback.controller.desk

    def keep(event: OrderEvent) -> None:
        if event.account is not None:
            journal.account(desk.events, event.account)

    playback.controller.order_listeners.append(keep)
    playback.play_until(math.inf)
    if desk.state.tickets.keys() == controller.desk.state.tickets.keys():
        controller.desk.state.tickets.update(desk.state.tickets)
    journal.set_meta(keeps_accounts=True)
    journal.snapshot(controller.now, controller.snapshot())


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
            _check_mode(journal, mode)
            controller, drivers = recover(journal, run)
        else:
            controller, controller_id = Controller(run), new_controller_id()
            drivers = drivers_for(controller, controller_id)
            begin(journal, controller, mode, controller_id)
        yield controller, drivers


def _check_mode(journal: JournalReader, mode: Mode) -> None:
    if journal.meta.get("mode") != mode:
        raise InputError(f"was written by twin {journal.meta.get('mode')}; name a new file", journal.path)


def _check_same_start(journal: JournalReader, run: Run) -> None:
    """Keys may change between two starts. The seed and the order file are part of the past."""
    if journal.meta["seed"] != run.seed:
        raise InputError(f"was started with --seed {journal.meta['seed']}", journal.path)
    if run.orders_digest not in (None, journal.meta["orders"]):
        raise InputError("was started with other orders; it needs no --orders to carry on", journal.path)
