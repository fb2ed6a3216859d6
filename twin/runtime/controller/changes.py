"""Takes a controller from the keys in its journal to those that it is started with now.

Most keys only steer decisions, and may change at any time. Those that describe where goods can be may change
only in a cell that has no work under way. Each kind of cell says which are which.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from twin.cells.setup import CellConfig
from twin.core.settings import KeyFault
from twin.core.signals import Action
from twin.core.words import counted
from twin.runtime.controller import operating, screening
from twin.runtime.controller.cell import Cell, CellRecord
from twin.runtime.controller.controller import Controller, Snapshot
from twin.runtime.controller.desk import CellQueue
from twin.runtime.journal.entries import Changed, KeyChange, Marked, adapter
from twin.runtime.plant import Plant, Run
from twin.runtime.plant.routing import Routes

_LIVE_CELL_KEYS = ("link", "holds", "encoding", "demand.*")
_LIVE_FLOW_KEYS = ("transport_seconds", "buffer_orders")


@dataclass(slots=True)
class Review:
    """``refusals`` has the cause and the remedy for each key that cannot change now."""

    changes: list[KeyChange]
    refusals: dict[str, str] = field(default_factory=dict)
    drained: set[str] = field(default_factory=set)  # the cells that must have no work for it
    touches_equipment: bool = False


def differences(then: Plant, now: Plant) -> list[KeyChange]:
    """Of the cells and flows: the state rests on nothing else. A flow goes by the cell that it leaves."""
    old, new = (
        {"cells": keys["cells"], "flows": _by_name(keys["flows"])}
        for keys in (then.document(), now.document())
    )
    return list(_differences(old, new, ()))


def _by_name(flows: Sequence[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """A further flow out of the same cell is ``FROM>TO``."""
    named: dict[str, dict[str, Any]] = {}
    for flow in flows:
        named["{from}>{to}".format(**flow) if flow["from"] in named else flow["from"]] = flow
    return named


def _differences(old: Any, new: Any, path: tuple[str, ...]) -> Iterator[KeyChange]:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        if old != new:
            yield KeyChange(".".join(path), old, new)
    elif len(path) == 2 and old.get("kind") != new.get("kind"):
        yield KeyChange(".".join((*path, "kind")), old["kind"], new["kind"])
    else:
        for name in {**old, **new}:
            yield from _differences(old.get(name), new.get(name), (*path, name))


def review(controller: Controller, run: Run, fresh: Callable[[str], Any]) -> Review:
    """``fresh`` makes a cell's first state under the new keys.

    The states are made to fit those keys, so the controller is of no use afterwards but to :func:`apply`.
    """
    result = Review(differences(controller.run.plant, run.plant))
    for change in result.changes:
        cells = _must_be_drained(controller, run.plant, change)
        result.drained.update(cells)
        result.touches_equipment |= (
            bool(cells) or isinstance(change.new, dict) or _has_grown(controller, change)
        )
        if busy := [name for name in cells if not operating.drained(controller, controller.cells[name])]:
            result.refusals[change.key] = f"{change}, {_under_way(controller, busy)}"
    for name in _kept(controller, run.plant) if not result.refusals else ():
        if (config := run.plant.cells[name]) != (cell := controller.cells[name]).config:
            try:
                cell.control.carry_over(config, partial(fresh, name))
            except KeyFault as fault:
                key = ".".join(map(str, ("cells", name, *fault.key)))
                change = next(each for each in result.changes if each.key == key)
                result.refusals[key] = f"{change}, but {fault}"
    return result


def _must_be_drained(controller: Controller, plant: Plant, change: KeyChange) -> list[str]:
    table, name, key = _parts(change.key)
    name = name.partition(">")[0]
    if (cell := controller.cells.get(name)) is None:
        return []
    if table == "cells":
        return [] if key and _is_live(cell, key, change) else [name]
    if key in _LIVE_FLOW_KEYS:
        return []
    flows = [flow for flow in (*controller.run.plant.flows, *plant.flows) if flow.source == name]
    if any(flow.via for flow in flows):  # loads and buffers are counted from end to end
        joined = dict.fromkeys(each for flow in flows for each in (name, flow.via, flow.target))
        return [each for each in joined if each is not None and each in controller.cells]
    route = Routes(plant).chain(name)[1:]
    known = [step for step in route if step in controller.cells]
    if change.old is not None or key:
        return [name]
    if known or any(plant.cells[step].fed_by_line for step in route):
        return [name, *known]
    return []  # what the cell finishes from now on travels on to new cells


def _is_live(cell: Cell, key: str, change: KeyChange) -> bool:
    if key in cell.control.growing_keys:
        return bool(change.new >= change.old)
    return any(fnmatchcase(key, pattern) for pattern in (*_LIVE_CELL_KEYS, *cell.control.live_keys))


def _has_grown(controller: Controller, change: KeyChange) -> bool:
    table, name, key = _parts(change.key)
    return (
        table == "cells" and name in controller.cells and key in controller.cells[name].control.growing_keys
    )


def _parts(key: str) -> list[str]:
    """The table, the cell, and the rest, which is empty for a whole cell or flow."""
    return [*key.split(".", 2), ""][:3]


def _under_way(controller: Controller, cells: Sequence[str]) -> str:
    name = cells[0]
    both = {name, controller.desk.fed_from(name)}
    tickets = controller.desk.state.tickets.values()
    orders = sum(bool(both.intersection(ticket.parts, ticket.started)) for ticket in tickets)
    work = counted(orders, "order") if orders else "goods to put away"
    return (
        f"which is not safe while {name} has work under way ({work}). With the old keys, drain "
        f"{' and '.join(cells)} (POST /api/cells/{name}/drain); once it is drained, the change is accepted"
    )


def _kept(controller: Controller, plant: Plant) -> list[str]:
    """The cells that go on. One of another kind is a new cell under an old name."""
    cells = controller.cells
    return [
        name
        for name, config in plant.cells.items()
        if name in cells and cells[name].config.kind == config.kind
    ]


def apply(old: Controller, run: Run, result: Review, fresh: Callable[[str], Any]) -> Controller:
    """The controller under the new keys. The change and its result go into the old one's journal."""
    now, kept, journal = old.now, _kept(old, run.plant), old.journal
    for name in kept:
        _mend_alarms(old.cells[name], run.plant.cells[name])
        own = (change for change in result.changes if change.key.startswith(f"cells.{name}."))
        if name in result.drained or any(_has_grown(old, change) for change in own):
            old.operate(old.cells[name], Action.ANNOUNCE, "the cell's keys have changed")
    snapshot: Snapshot = adapter(Snapshot).validate_json(old.snapshot())
    stations = snapshot.desk.stations
    snapshot.desk.stations = {
        name: stations[name] if name in stations else CellQueue(changed_at=now) for name in run.plant.cells
    }
    for name in run.plant.cells.keys() - kept:
        snapshot.states[name] = adapter(run.plant.kind(name).state).dump_python(fresh(name), mode="json")
        snapshot.records[name] = CellRecord(now)
    new = Controller(run, snapshot)
    new.positions = {name: read for name, read in old.positions.items() if name in kept}
    if journal is not None:
        journal.change(now, Changed(tuple(result.changes)), run.plant)
        journal.follow(run.plant)
        new.record_to(journal)
    _tidy_up(new, result)
    if journal is not None:
        journal.snapshot(now, new.snapshot())
    return new


def _mend_alarms(cell: Cell, config: CellConfig) -> None:
    if config != cell.config:
        cell.clear("mismatch")
    for notice in cell.control.notices:
        cell.recall(notice)


def _tidy_up(new: Controller, result: Review) -> None:
    """Adds no entry to the journal: the snapshot must follow the change at once."""
    desk, now = new.desk, new.now
    for name, cell in new.cells.items():
        state, devices = cell.control.state, cell.control.devices()
        state.out_of_service = [device for device in state.out_of_service if device in devices]
        if name in result.drained:  # the drain has served its purpose
            desk.state.stations[name].draining = False
        desk.unblock(name, now)
    if any(_reroutes(change.key) for change in result.changes):
        desk.end(screening.impossible(desk, new.cells, desk.route_anew(now)), "held", now)
    desk.amend(Marked(str(now)), now)


def _reroutes(key: str) -> bool:
    table, _, rest = _parts(key)
    return rest in ("", "kind", "holds", "supply") or (table == "flows" and rest not in _LIVE_FLOW_KEYS)
