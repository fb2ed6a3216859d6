"""Judges what physically happens on a conveyor. It reads the rules for itself, apart from the control."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from graphlib import CycleError, TopologicalSorter
from random import Random

from twin.cells.checking import ConveyorChecks
from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.keys import Rule
from twin.cells.conveyor.network import Belt, Point
from twin.cells.machine import Violate

_LOCKED_SECONDS = 60.0


@dataclass(slots=True, eq=False)
class Tote:
    """``rules`` are those that it may fall under: one if its order is known, none if it belongs nowhere."""

    label: str
    rules: Sequence[Rule] = ()
    load: bool = False  # whether it travels between two cells
    guessed: bool = False  # whether its order is not known, so that it may fall under no rule at all
    excused: bool = False  # whether a fault, or a lap of a loop, may have sent it to the reject exit
    stranded: bool = False  # whether such a fault struck where no way leads to the reject exit
    read: bool | None = None  # whether a scanner has read it; None until one has tried
    aside: bool = False  # whether it has rightly ended with an attendant, and not where its order wants it
    visited: list[str] = field(default_factory=list)
    due_at: float = 0.0  # when it would reach the end of its belt, with nothing in its way
    loop_points: set[int] = field(default_factory=set)


def rules_for(rules: Sequence[Rule], label: str, attributes: Mapping[str, str] | None) -> list[Rule]:
    """The first rule that matches. If the attributes are not known, each that could be the first."""
    facts, possible = {**(attributes or {}), "label": label}, []
    for rule in rules:
        certain = True
        for key, patterns in rule.when.items():
            if attributes is None and key != "label":
                certain = False
            elif key not in facts or not any(fnmatchcase(facts[key], pattern) for pattern in patterns):
                break
        else:
            possible.append(rule)
            if certain:
                break
    return possible


class Checks(ConveyorChecks):
    """If ``strict``, a tote that ends at the reject exit with no fault to explain it is at the wrong exit.

    That holds only where the controller is known to have had every order, and to have given none up.
    """

    def __init__(self, config: ConveyorConfig, violate: Violate, strict: bool = False) -> None:
        super().__init__(violate, "totes")
        self.exits = {point.name: 0 for point in config.network.exits}
        self.on_gone: Callable[[Tote, str], object] = lambda tote, place: None
        """Called with the exit by which a tote has left, or with "" if it was taken off."""
        self.rules = config.rules or (Rule(to=(config.reject_exit.name,)),)
        self._strict = strict
        self._reject = config.reject_exit
        self._points = config.network.points
        slowest = max(point.handling_seconds * len(point.ins) for point in self._points.values())
        self._locked_seconds = (
            _LOCKED_SECONDS + slowest + max(b.seconds for b in config.network.belts.values())
        )
        self._locked = False

    def stray(self, random: Random) -> Tote:
        """A tote that no order has."""
        label = f"STRAY-{random.randrange(10**6):06}"
        return Tote(label, rules_for(self.rules, label, {}))

    def put_on(self, tote: Tote) -> None:
        self.created()

    def taken_off(self, tote: Tote) -> None:
        self.removed()
        tote.aside = True
        self.on_gone(tote, "")

    def struck(self, tote: Tote, point: Point) -> None:
        """A fault has left the tote unread at this point, or on its way here against the PLC's will."""
        tote.excused = True
        tote.stranded |= not point.leads_to(self._reject.number)

    def passed(self, tote: Tote, point: Point) -> None:
        if point.station:
            tote.visited.append(point.name)
        if self._strict and point.loop:
            tote.excused |= point.number in tote.loop_points
            tote.loop_points.add(point.number)

    def delivered(self, tote: Tote, point: Point) -> None:
        self.removed()
        self.exits[point.name] += 1
        missed = [_first_missed(rule.via, tote.visited) for rule in tote.rules if point.name in rule.to]
        if not all(missed):
            tote.aside = tote.read is False  # nobody knows that it is there
        elif point is self._reject or tote.stranded:
            tote.aside = True
            if self._strict and tote.rules and not tote.excused:
                self._wrong_exit(tote, point)
        elif missed:
            self._violate(
                "missed-station", f"tote {tote.label} left at {point.name}, not by way of {missed[0]}"
            )
        else:
            self._wrong_exit(tote, point)
        self.on_gone(tote, point.name)

    def collided(self, tote: Tote, other: Tote, point: Point) -> None:
        self._violate("collision", f"totes {tote.label} and {other.label} entered {point.name} together")

    def diverter_moved(self, tote: Tote, point: Point) -> None:
        self._violate("diverter-moved", f"the diverter at {point.name} moved under tote {tote.label}")

    def standing(self, full: Iterable[tuple[Belt, float]]) -> None:
        """``full`` are the full belts, each with the time for which it has stood with no fault about."""
        locked = [belt for belt, seconds in full if belt.loop and seconds > self._locked_seconds]
        behind: dict[int, list[int]] = {}
        for belt in locked:
            behind.setdefault(belt.end, []).append(belt.start)
        try:
            TopologicalSorter(behind).prepare()
            self._locked = False
        except CycleError as error:
            if not self._locked:
                ring = " > ".join(self._points[point].name for point in error.args[1])
                self._violate("gridlock", f"the belts {ring} are all full, and each waits for the next")
            self._locked = True

    def _wrong_exit(self, tote: Tote, point: Point) -> None:
        right = dict.fromkeys(name for rule in tote.rules for name in rule.to) or [self._reject.name]
        self._violate(
            "wrong-exit", f"tote {tote.label} left at {point.name}, and belongs at {' or '.join(right)}"
        )


def _first_missed(stations: Sequence[str], visited: Sequence[str]) -> str:
    rest = iter(visited)
    return next((station for station in stations if station not in rest), "")
