"""Judges what physically happens at the workstation, from what is really on each pallet."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from twin.cells.checking import ConveyorChecks
from twin.cells.machine import Violate


@dataclass(slots=True, eq=False)
class Load:
    """An order pallet. The PLC counts ``drops``; ``lines`` are those of its own that really lie on it."""

    number: int
    label: str
    size: int
    drops: int = 0
    cleared: bool = False
    lines: set[int] = field(default_factory=set)

    @property
    def may_leave(self) -> bool:
        return self.cleared or self.drops >= self.size


class WorkstationChecks(ConveyorChecks):
    def __init__(self, violate: Violate) -> None:
        super().__init__(violate, "pallets")

    def reached(self, place: int, order_place: int, reach: int) -> None:
        if max(place, order_place) > reach:
            detail = f"a pick from place {place} to place {order_place}; the robot reaches {reach}"
            self._violate("out-of-reach", detail)

    def dropped(self, owner: Load, line: int, onto: Load) -> None:
        if owner is not onto:
            self._violate("wrong-order", f"line {line} of order {owner.label} was put on order {onto.label}")
        elif line in onto.lines:
            self._violate("done-twice", f"line {line} of order {onto.label} was picked twice")
        elif line <= onto.size:
            onto.lines.add(line)

    def order_left(self, load: Load) -> None:
        """One that was cleared goes to an attendant, not to the customer."""
        if not load.cleared and len(load.lines) < load.size:
            self._violate("incomplete-order", f"{_progress(load)}, and has left")

    def drained(self, loads: Iterable[Load]) -> None:
        for load in loads:
            if not load.cleared:
                self._violate("incomplete-order", f"{_progress(load)}, and is still in the buffer")


def _progress(load: Load) -> str:
    return f"order {load.label} has {len(load.lines)} of its {load.size} lines"
