"""When each fault strikes: the schedule that the plant file and the default mix make.

Each source draws from a stream named after itself, and each incident picks its victim from a stream named
after its own time. So a fault can be left out, or written down as a scripted one, and the rest stay put.
"""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from random import Random

from twin.core.tags import Value
from twin.runtime.plant import Plant
from twin.runtime.plant.faults import LINK_FAULTS, PLANT_FAULTS, possible_faults, targets_of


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


def schedule(plant: "Plant", seed: int, until: float, mix: float = 0.0) -> Iterator[Incident]:
    """The plant file's faults, and ``mix`` times the default mix, in order. All are over by ``until``."""
    scripted: list[Incident] = []
    streams: list[Iterator[Incident]] = []
    written: Counter[tuple[str, str]] = Counter()
    sources = possible_faults(plant.cells)
    for fault in plant.faults:
        for target, usual in targets_of(fault, plant.cells).items():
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
