"""What goes wrong, and when: the plant file's ``[[faults]]``, and the schedule that they make.

Each source draws from a stream named after itself, and each incident picks its victim from a stream named
after its own time. So a fault can be left out, or written down as a scripted one, and the rest stay put.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from random import Random
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from twin.cells.kind import FaultKind
from twin.core.durations import Duration
from twin.core.errors import suggest
from twin.core.settings import KeyFault, Settings
from twin.core.signals import Layout
from twin.core.tags import Block, Value

if TYPE_CHECKING:
    from twin.runtime.plant import Plant

LINK_FAULTS = {
    "delay": FaultKind("Everything on the link arrives up to 4 s late", per_hour=0.3, seconds=30),
    "loss": FaultKind("Three in ten writes are lost", per_hour=0.3, seconds=20),
    "repeats": FaultKind("The last few writes arrive again", per_hour=0.3, seconds=30),
    "silence": FaultKind("Nothing gets through, though the connection stands", per_hour=0.2, seconds=15),
    "broker-restart": FaultKind("The broker, or the PLC's server, is down", per_hour=0.1, seconds=10),
    "plc-restart": FaultKind("The PLC halts and is down; it keeps its handshake", per_hour=0.05, seconds=30),
}
CONTROLLER_RESTART = "controller-restart"
FORCE = "force"
PLANT_FAULTS = {
    CONTROLLER_RESTART: FaultKind("The controller is killed, and recovers", per_hour=0.2, seconds=10),
    FORCE: FaultKind("A tag reads as `value` to the other side", per_hour=0, seconds=math.inf),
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


@dataclass(frozen=True, slots=True, order=True)
class Incident:
    """One occurrence of a fault. ``target`` names a cell, a link or a tag; for the controller it is empty."""

    time: float
    kind: str
    target: str
    seconds: float
    value: Value | None = field(default=None, compare=False)

    @property
    def on_device(self) -> bool:
        return self.kind not in LINK_FAULTS and self.kind not in PLANT_FAULTS

    def random(self, seed: int) -> Random:
        return Random(f"{seed}/{self.target}/{self.kind}/{self.time:.3f}")

    def scripted(self) -> dict[str, Value]:
        """The ``[[faults]]`` table that makes this happen."""
        place = "cell" if self.on_device else "link" if self.kind in LINK_FAULTS else "tag"
        table = {
            "kind": self.kind,
            place: self.target or None,
            "value": self.value,
            "at": self.time,
            "duration": self.seconds,
        }
        return {key: value for key, value in table.items() if value is not None}


def check_fault(fault: FaultSettings, plant: "Plant") -> None:
    """Raises KeyFault if the plant cannot have this fault."""
    wanted = "link" if fault.kind in LINK_FAULTS else "" if fault.kind in PLANT_FAULTS else "cell"
    for key, name, known in (("cell", fault.cell, plant.cells), ("link", fault.link, plant.links)):
        if name is not None and name not in known:
            raise KeyFault((key,), f"there is no {key} {name!r}; {suggest(name, known)}")
    if not _targets(fault, plant) and wanted == "cell":
        kinds = {kind for kind, target in _sources(plant) if fault.cell in (None, target)}
        cause = f"{fault.cell or 'this plant'} has no fault {fault.kind!r}"
        raise KeyFault(("kind",), f"{cause}; {suggest(fault.kind, {*kinds, *LINK_FAULTS, *PLANT_FAULTS})}")
    for key in {"cell", "link"} - {wanted}:
        if getattr(fault, key) is not None:
            raise KeyFault(
                (key,), f"{fault.kind} takes no {key}" + (f"; name its {wanted}" if wanted else "")
            )
    if fault.tag is not None:
        try:
            forced_values(plant.layouts.values(), fault.tag, fault.value)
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


def schedule(plant: "Plant", seed: int, until: float, mix: float = 0.0) -> Iterator[Incident]:
    """The plant file's faults, and ``mix`` times the default mix, in order. All are over by ``until``."""
    scripted: list[Incident] = []
    streams: list[Iterator[Incident]] = []
    written: Counter[tuple[str, str]] = Counter()
    sources = _sources(plant)
    for fault in plant.faults:
        for target, usual in _targets(fault, plant).items():
            seconds = usual.seconds if fault.duration is None else fault.duration
            incident = Incident(fault.at or 0.0, fault.kind, target, seconds, fault.value)
            if fault.at is not None:
                scripted.append(incident)
                continue
            rate = usual.per_hour if fault.per_hour is None else fault.per_hour
            streams.append(_at_rate(incident, rate, f"{seed}/{written[fault.kind, target]}"))
            written[fault.kind, target] += 1
    for (kind, target), usual in sources.items():
        if (kind, target) not in written:
            like = Incident(0.0, kind, target, usual.seconds)
            streams.append(_at_rate(like, usual.per_hour * mix, f"{seed}/0"))
    return ending_by(until, heapq.merge(sorted(scripted), *streams))


def ending_by(until: float, incidents: Iterable[Incident]) -> Iterator[Incident]:
    for incident in incidents:
        if incident.time >= until:
            return
        left = round(until - incident.time, 3)
        yield replace(incident, seconds=left) if incident.seconds > left else incident


def _at_rate(like: Incident, per_hour: float, stream: str) -> Iterator[Incident]:
    """Times are rounded, so that they are short to write down."""
    random, time = Random(f"{stream}/{like.target}/{like.kind}"), 0.0
    while per_hour > 0:
        time += random.expovariate(per_hour) * 3600
        yield replace(like, time=round(time, 1), seconds=round(like.seconds * random.uniform(0.5, 1.5), 1))


def _sources(plant: "Plant") -> dict[tuple[str, str], FaultKind]:
    """Every fault that the plant can have, by kind and target."""
    tables: list[tuple[str, Mapping[str, FaultKind]]] = [("", PLANT_FAULTS)]
    tables += [(cell.link, LINK_FAULTS) for cell in plant.cells.values()]
    tables += [(name, plant.kind(name).all_faults) for name in plant.cells]
    return {(kind, target): usual for target, table in tables for kind, usual in table.items()}


def _targets(fault: FaultSettings, plant: "Plant") -> dict[str, FaultKind]:
    if fault.kind in PLANT_FAULTS:
        return {fault.tag or "": PLANT_FAULTS[fault.kind]}
    chosen = fault.link if fault.kind in LINK_FAULTS else fault.cell
    sources = _sources(plant).items()
    return {
        target: usual for (kind, target), usual in sources if kind == fault.kind and chosen in (None, target)
    }
