"""The conveyor's reports and commands. They are the same for every layout.

The PLC reports a label at a scanner, the controller names the next place, and the PLC confirms where the
tote really went. Points and belts travel as numbers, from 1, in the order in which ``belts`` names them.
"""

import enum
from typing import Annotated, NamedTuple

from twin.core.signals import Channel, Signals
from twin.core.tags import Bool, Text, UInt16, UInt32


class Outcome(enum.IntEnum):
    LEFT = 0
    LATE = 1
    LANE_FULL = 2
    DIVERTER_FAILED = 3
    LOST = 4


class Condition(enum.IntEnum):
    RUNNING = 0
    STUCK = 1
    EXIT_FULL = 2
    OUT_OF_SERVICE = 3


def _tote(label: str) -> str:
    return f"tote {label}" if label else "an unread tote"


class Scan(NamedTuple):
    """A tote has reached a scanner, or a station that stands midway, and needs its next place."""

    tote: Annotated[UInt32, "Tracking number, new for each scan; 0 if the PLC keeps none"]
    point: Annotated[UInt16, "Number of the scanner or station"]
    label: Annotated[Text, "Empty if unread. At a station, the label that was last read"]

    def __str__(self) -> str:
        return f"{_tote(self.label)} is at point {self.point}"


class Confirm(NamedTuple):
    """A tote has left by an exit, did not go where it was told at a divert, or has disappeared."""

    tote: Annotated[UInt32, "Tracking number of its last scan, or 0"]
    point: Annotated[UInt16, "Number of the exit, the divert, or the point where it disappeared"]
    label: Annotated[Text, "The label that was last read; empty if none was"]
    outcome: Annotated[UInt16, "0 left by this exit, 1 answer late, 2 lane full, 3 diverter failed, 4 lost"]

    def __str__(self) -> str:
        what: dict[int, str] = {
            Outcome.LEFT: "left at",
            Outcome.LATE: "had no answer in time at",
            Outcome.LANE_FULL: "found its lane full at",
            Outcome.DIVERTER_FAILED: "missed its turn at",
            Outcome.LOST: "disappeared at",
        }
        return f"{_tote(self.label)} {what.get(self.outcome, 'was at')} point {self.point}"


class BeltState(NamedTuple):
    """A belt has stopped carrying totes, or carries them again. Now and then, also a measured time."""

    belt: Annotated[UInt16, "Number of the belt"]
    condition: Annotated[UInt16, "0 running, 1 totes are stuck, 2 its exit is full, 3 out of service"]
    milliseconds: Annotated[UInt32, "Time from eye to eye of a tote that did not have to wait; or 0"]

    def __str__(self) -> str:
        what = ("runs", "is stuck", "has a full exit", "is out of service")
        return f"belt {self.belt} {what[self.condition if self.condition < len(what) else 1]}"


class Route(NamedTuple):
    """The answer to a scan. A second one for the same scan replaces the first."""

    tote: Annotated[UInt32, "As in the scan"]
    point: Annotated[UInt16, "As in the scan"]
    label: Annotated[Text, "As in the scan"]
    to: Annotated[UInt16, "Number of the next scanner, station or exit; 0 if there is none to name"]
    via: Annotated[UInt16, "Number of a belt to take on the way; 0 for the shortest way"]

    def __str__(self) -> str:
        return f"{_tote(self.label)} to point {self.to}"


class Induct(NamedTuple):
    """Put a tote on at a source, unless it already waits or is on the belts. A site may ignore this."""

    label: Annotated[Text, "The tote's label"]
    point: Annotated[UInt16, "Number of the source"]
    leaves: Annotated[UInt16, "For a load between two cells, the number of its exit; otherwise 0"]

    def __str__(self) -> str:
        return f"put tote {self.label} on at point {self.point}"


class Limit(NamedTuple):
    """Let no tote into a loop while it holds this many. Sent at the start, and after a gap."""

    loop: Annotated[UInt16, "Number of the loop's first belt"]
    totes: Annotated[UInt16, "0 for no limit"]

    def __str__(self) -> str:
        return f"let at most {self.totes} totes into the loop of belt {self.loop}"


class Switch(NamedTuple):
    """Take a belt out of service, or put it back. It takes no more totes, and stops once it is empty."""

    belt: Annotated[UInt16, "Number of the belt"]
    on: Annotated[Bool, "True puts it back into service"]

    def __str__(self) -> str:
        return f"put belt {self.belt} {'back into' if self.on else 'out of'} service"


SIGNALS = Signals(
    reports=[
        Channel("scanner", "scan", Scan, ring=4, tracking=("tote",), numbers_totes=True),
        Channel("tracking", "confirm", Confirm, ring=2, tracking=("tote",)),
        Channel("belts", "state", BeltState, ring=1),
    ],
    commands=[
        Channel(
            "tracking",
            "route",
            Route,
            ring=2,
            subject=("tote", "point", "label"),
            advisory=("via",),
            inferred=True,
            awaited=True,
            tracking=("tote",),
        ),
        Channel("infeed", "induct", Induct, ring=2, subject=("label",)),
        Channel("loops", "limit", Limit, ring=1, subject=("loop",)),
        Channel("belts", "service", Switch, ring=1, subject=("belt",)),
    ],
)
