"""What can go wrong: the kinds of fault, and the plant file's ``[[faults]]``."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal, Self

from pydantic import Field, model_validator

from twin.cells import kind_named
from twin.cells.kind import FaultKind
from twin.cells.setup import CellConfig
from twin.core.durations import Duration
from twin.core.errors import suggest
from twin.core.settings import KeyFault, Settings
from twin.core.signals import Layout
from twin.core.tags import Block, Value

Moment = Literal["command", "snapshot"]


@dataclass(frozen=True, slots=True)
class Trouble(FaultKind):
    """A fault beyond the devices. To add one, write a function and give it a row in a table below.

    ``strike`` names the function, as ``module:function`` within ``twin.runtime``, so that checking a plant
    file need not import it. It is called with the ``VirtualPlc`` and the ``Incident``; for a fault of the
    controller or the WMS, with the soak's ``Bench`` in place of the PLC.
    """

    strike: str = "simulation.link_faults:impair"
    moments: tuple[Moment, ...] = ()
    """The bad moments at which the default mix aims some of them."""


def _of_the_link(meaning: str, per_hour: float, seconds: float, strike: str = "impair") -> Trouble:
    return Trouble(meaning, per_hour, seconds, f"simulation.link_faults:{strike}", ("command",))


def _of_the_controller(meaning: str, per_hour: float, seconds: float, strike: str) -> Trouble:
    return Trouble(meaning, per_hour, seconds, f"soak.deaths:{strike}", ("command", "snapshot"))


NEAR_WRAP = "near-wrap"
LINK_FAULTS = {
    "delay": _of_the_link("Everything on the link arrives up to 4 s late", 0.3, 30),
    "loss": _of_the_link("Three in ten writes are lost", 0.3, 20),
    "repeats": _of_the_link("The last few writes arrive again", 0.3, 30),
    "silence": _of_the_link("Nothing gets through, though the connection stands", 0.2, 15),
    "broker-restart": _of_the_link("The broker, or the PLC's server, is down", 0.1, 10, "stop_server"),
    "plc-restart": _of_the_link("The PLC halts and is down; it keeps its handshake", 0.05, 30, "restart"),
    "plc-memory-loss": _of_the_link(
        "The PLC restarts without its handshake: messages under way are lost", 0.02, 30, "lose_memory"
    ),
    "clock-step": _of_the_link("The PLC's clock goes back to 0, or a day on", 0.02, 0, "step_clock"),
    "other-controller": Trouble(
        "Another controller has the cells while ours is cut off",
        per_hour=0,
        seconds=20,
        strike="simulation.visitor:visit",
    ),
    NEAR_WRAP: Trouble(
        "The PLC starts with its counters and its clock just below their wrap",
        per_hour=0.01,
        seconds=10,
        strike="simulation.link_faults:start_near_wrap",
    ),
}
CONTROLLER_RESTART, POWER_CUT = "controller-restart", "power-cut"
KILLS = (CONTROLLER_RESTART, "controller-crash")
DEATHS = {
    CONTROLLER_RESTART: _of_the_controller("The controller is killed, and recovers", 0.1, 10, "restart"),
    "controller-crash": _of_the_controller(
        "The controller is killed between deciding and writing its journal", 0.1, 10, "crash"
    ),
    POWER_CUT: _of_the_controller(
        "The controller's machine loses power, and what `journal.survives` allows", 0.02, 30, "cut_power"
    ),
}
WMS_FAULTS = {
    "intake-orders": Trouble(
        "A WMS sends orders that span cells, some urgent and some impossible", 0.1, 0, "soak.wms:send"
    ),
    "intake-repeat": Trouble(
        "A WMS sends orders again, often to a controller that has restarted", 0.03, 60, "soak.wms:repeat"
    ),
    "intake-cancel": Trouble("A WMS cancels orders, often across a restart", 0.03, 60, "soak.wms:cancel"),
}
BENCH_FAULTS = {
    **DEATHS,
    **WMS_FAULTS,
    "key-change": Trouble(
        "The controller restarts with another policy and other times, or drained with a lane less; and back",
        per_hour=0.02,
        seconds=10,
        strike="soak.key_changes:change",
    ),
}
"""Only a soak in virtual time can make these. A live soak kills the controller for each of ``KILLS``."""
FORCE = "force"
LOSES_MESSAGES = ("plc-memory-loss", POWER_CUT, FORCE)
PLANT_FAULTS = {
    **BENCH_FAULTS,
    FORCE: Trouble("A tag reads as `value` to the other side", 0, math.inf, "simulation.link_faults:force"),
}


class FaultSettings(Settings):
    """A fault that happens once, or again and again. With neither `at` nor `per_hour`, at its usual rate."""

    kind: str
    """What goes wrong."""
    cell: str | None = None
    """Where a device fails. By default in every cell that can have this fault."""
    link: str | None = None
    """Which link fails. By default each of them."""
    at: Duration | None = None
    """The plant time at which it happens, once."""
    per_hour: float | None = Field(None, ge=0, le=36_000)
    """How often it happens, at random times. In a soak this replaces the default mix's rate."""
    duration: Duration | None = None
    """How long it lasts; with a rate, half to one and a half times this. By default the kind's own."""
    when: Moment | None = None
    """A fault of a link or of the controller waits up to 30 s for a `command` to be under way. For the
    controller, `snapshot` has one fall due as well."""
    tag: str | None = None
    """With `force`: the tag's name, in which `*` stands for any slot."""
    value: bool | int | float | str | None = None
    """With `force`: what the tag reads as."""

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.at is not None and self.per_hour is not None:
            raise KeyFault(("per_hour",), "a fault has either a time or a rate; write two faults")
        for key in ("tag", "value"):
            if (getattr(self, key) is None) == (self.kind == FORCE):
                raise KeyFault((key,), "missing" if self.kind == FORCE else 'is only for kind = "force"')
        if self.kind == FORCE and self.at is None and None in (self.per_hour, self.duration):
            raise KeyFault(("at",), "missing; a force needs a time, or else per_hour and duration")
        return self


def check_fault(fault: FaultSettings, cells: Mapping[str, CellConfig], links: Collection[str]) -> None:
    """Raises KeyFault if the plant cannot have this fault."""
    wanted = "link" if fault.kind in LINK_FAULTS else "" if fault.kind in PLANT_FAULTS else "cell"
    for key, name, known in (("cell", fault.cell, cells), ("link", fault.link, links)):
        if name is not None and name not in known:
            raise KeyFault((key,), f"there is no {key} {name!r}; {suggest(name, known)}")
    if not targets_of(fault, cells) and wanted == "cell":
        kinds = {kind for kind, target in possible_faults(cells) if fault.cell in (None, target)}
        cause = f"{fault.cell or 'this plant'} has no fault {fault.kind!r}"
        raise KeyFault(("kind",), f"{cause}; {suggest(fault.kind, {*kinds, *LINK_FAULTS, *PLANT_FAULTS})}")
    for key in {"cell", "link"} - {wanted}:
        if getattr(fault, key) is not None:
            raise KeyFault(
                (key,), f"{fault.kind} takes no {key}" + (f"; name its {wanted}" if wanted else "")
            )
    trouble = LINK_FAULTS.get(fault.kind) or PLANT_FAULTS.get(fault.kind)
    if fault.when is not None and (trouble is None or fault.when not in trouble.moments):
        raise KeyFault(("when",), f"{fault.kind} cannot wait for a {fault.when}")
    if fault.tag is not None:
        try:
            layouts = (Layout(name, kind_named(cell.kind).signals) for name, cell in cells.items())
            forced_values(layouts, fault.tag, fault.value)
        except LookupError as error:
            raise KeyFault(("tag",), str(error)) from None
        except ValueError as error:
            raise KeyFault(("value",), str(error)) from None


def forced_values(
    layouts: Iterable[Layout], pattern: str, value: Value | None
) -> list[tuple[Block, int, Value | None]]:
    """Each matching tag's block and place, and ``value`` as its type. Raises LookupError or ValueError."""
    found = [
        (block, place, None if value is None else tag.type.cast(value))
        for layout in layouts
        for block in layout.blocks
        for place, tag in enumerate(block.tags)
        if fnmatchcase(tag.name, pattern)
    ]
    if not found:
        raise LookupError("no tag has this name; * stands for any slot")
    return found


def possible_faults(cells: Mapping[str, CellConfig]) -> dict[tuple[str, str], FaultKind]:
    """Every fault that the plant can have, by kind and target."""
    tables: list[tuple[str, Mapping[str, FaultKind]]] = [("", PLANT_FAULTS)]
    tables += [(cell.link, LINK_FAULTS) for cell in cells.values()]
    tables += [(name, kind_named(cell.kind).all_faults) for name, cell in cells.items()]
    return {(kind, target): usual for target, table in tables for kind, usual in table.items()}


def targets_of(fault: FaultSettings, cells: Mapping[str, CellConfig]) -> dict[str, FaultKind]:
    if fault.kind in PLANT_FAULTS:
        return {fault.tag or "": PLANT_FAULTS[fault.kind]}
    chosen = fault.link if fault.kind in LINK_FAULTS else fault.cell
    sources = possible_faults(cells).items()
    return {
        target: usual for (kind, target), usual in sources if kind == fault.kind and chosen in (None, target)
    }
