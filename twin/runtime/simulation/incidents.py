"""When each fault strikes: the schedule that the plant file and the default mix make.

Each source draws from a stream named after itself, and each incident picks its victim from a stream named
after its own time. So a fault can be left out, or written down as a scripted one, and the rest stay put.

The default mix is drawn anew for each seed. Every source strikes once in the first hour. Beyond that some are
off, since a bug that one fault hides shows without it, and some are dense, most of all in the first hour.
"""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from importlib import import_module
from random import Random
from typing import Any

from twin.cells.kind import FaultKind
from twin.core.tags import Value
from twin.runtime.plant import Plant
from twin.runtime.plant.faults import (
    LINK_FAULTS,
    NEAR_WRAP,
    PLANT_FAULTS,
    POWER_CUT,
    Moment,
    Trouble,
    possible_faults,
    targets_of,
)

_HOUR = 3600.0
_ONCE_BETWEEN = (120.0, 2700.0)
_POWER_CUT_BETWEEN = (3000.0, 3400.0)  # last, since the orders that it meets are judged more mildly
_OFF_SHARE, _DENSE_SHARE, _AIMED_SHARE = 0.3, 0.2, 0.5
_DENSE_AT_FIRST, _DENSE_LATER = 20, 2.5
_DENSEST_PER_HOUR, _DENSEST_SHARE_OF_TIME = 60.0, 0.15


@dataclass(frozen=True, slots=True, order=True)
class Incident:
    """One occurrence of a fault. ``target`` names a cell, a link or a tag; for the controller it is empty."""

    time: float
    kind: str
    target: str
    seconds: float
    value: Value | None = field(default=None, compare=False)
    when: Moment | None = field(default=None, compare=False)

    @property
    def on_device(self) -> bool:
        return self.kind not in LINK_FAULTS and self.kind not in PLANT_FAULTS

    def random(self, seed: int) -> Random:
        return Random(f"{seed}/{self.target}/{self.kind}/{self.time:.3f}")

    def strike(self, victim: object) -> None:
        """For a fault beyond the devices; :class:`Trouble` says what ``victim`` is."""
        module, _, name = (LINK_FAULTS.get(self.kind) or PLANT_FAULTS[self.kind]).strike.partition(":")
        function: Callable[[Any, Incident], object] = getattr(import_module(f"twin.runtime.{module}"), name)
        function(victim, self)

    def scripted(self) -> dict[str, Value]:
        """The ``[[faults]]`` table that makes this happen."""
        place = "cell" if self.on_device else "link" if self.kind in LINK_FAULTS else "tag"
        table = {
            "kind": self.kind,
            place: self.target or None,
            "value": self.value,
            "at": self.time,
            "duration": self.seconds,
            "when": self.when,
        }
        return {key: value for key, value in table.items() if value is not None}


def schedule(
    plant: "Plant", seed: int, until: float, mix: float = 0.0, without: Collection[str] = ()
) -> Iterator[Incident]:
    """The plant file's faults, and ``mix`` times the default mix, in order. All are over by ``until``.

    The kinds in ``without`` are left out of the mix.
    """
    scripted: list[Incident] = []
    streams: list[Iterable[Incident]] = []
    written: Counter[tuple[str, str]] = Counter()
    for fault in plant.faults:
        for target, usual in targets_of(fault, plant.cells).items():
            seconds = usual.seconds if fault.duration is None else fault.duration
            incident = Incident(fault.at or 0.0, fault.kind, target, seconds, fault.value, fault.when)
            if fault.at is not None:
                scripted.append(incident)
                continue
            rate = usual.per_hour if fault.per_hour is None else fault.per_hour
            random = Random(f"{seed}/{written[fault.kind, target]}/{target}/{fault.kind}")
            streams.append(_at_rate(incident, rate, random))
            written[fault.kind, target] += 1
    for (kind, target), usual in possible_faults(plant.cells).items():
        if mix and usual.per_hour and (kind, target) not in written and kind not in without:
            streams.append(_in_the_mix(Incident(0.0, kind, target, usual.seconds), usual, mix, seed))
    return ending_by(until, heapq.merge(sorted(scripted), *streams))


def kinds_expected(plant: Plant, mix: float, without: Collection[str] = ()) -> set[str]:
    """Those that would strike in a run that was long enough."""
    expected = {fault.kind for fault in plant.faults if fault.per_hour != 0}
    rated = {
        (fault.kind, target)
        for fault in plant.faults
        if fault.at is None
        for target in targets_of(fault, plant.cells)
    }
    for (kind, target), usual in possible_faults(plant.cells).items():
        if mix and usual.per_hour and (kind, target) not in rated and kind not in without:
            expected.add(kind)
    return expected


def ending_by(until: float, incidents: Iterable[Incident]) -> Iterator[Incident]:
    for incident in incidents:
        if incident.time >= until:
            return
        left = round(until - incident.time, 3)
        yield replace(incident, seconds=left) if incident.seconds > left else incident


def _in_the_mix(like: Incident, usual: FaultKind, mix: float, seed: int) -> Iterator[Incident]:
    random = Random(f"{seed}/mix/{like.target}/{like.kind}")
    once = _varied(
        like, random.uniform(*_POWER_CUT_BETWEEN if like.kind == POWER_CUT else _ONCE_BETWEEN), random
    )
    if like.kind == NEAR_WRAP and random.random() < 0.5:
        once = replace(once, time=0.0)
    lot, at_first, later = random.random(), usual.per_hour, usual.per_hour
    if lot < _OFF_SHARE:
        at_first = later = 0.0
    elif lot > 1 - _DENSE_SHARE:
        densest = min(_DENSEST_PER_HOUR, _DENSEST_SHARE_OF_TIME * _HOUR / max(1.0, usual.seconds))
        at_first, later = (max(later, min(densest, later * n)) for n in (_DENSE_AT_FIRST, _DENSE_LATER))
    first_hour = sorted([once, *_at_rate(like, at_first * mix, random, end=_HOUR)])
    moments = usual.moments if isinstance(usual, Trouble) else ()
    for part in (first_hour, _at_rate(like, later * mix, random, start=_HOUR)):
        for incident in part:
            aimed = moments and random.random() < _AIMED_SHARE
            yield replace(incident, when=random.choice(moments)) if aimed else incident


def _at_rate(
    like: Incident, per_hour: float, random: Random, start: float = 0.0, end: float = math.inf
) -> Iterator[Incident]:
    time = start
    while per_hour > 0 and (time := time + random.expovariate(per_hour) * _HOUR) < end:
        yield _varied(like, time, random)


def _varied(like: Incident, time: float, random: Random) -> Incident:
    """Times are rounded, so that they are short to write down."""
    return replace(like, time=round(time, 1), seconds=round(like.seconds * random.uniform(0.5, 1.5), 1))
