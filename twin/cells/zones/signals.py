"""What the zone stations add to the terminals' signals."""

from typing import Annotated, NamedTuple

from twin.cells.picking.signals import COMMANDS, REPORTS
from twin.core.signals import Channel, Signals
from twin.core.tags import Bool, Float32, UInt16, UInt32

CM_PER_M = 100


class Trip(NamedTuple):
    """A zone's picker set out with a batch, or came back and unloaded it."""

    zone: Annotated[UInt16, "From 1"]
    batch: Annotated[UInt32, "The last batch that the zone has started; 0 if none"]
    done: Annotated[Bool, "False while it is being picked"]
    walk_seconds: Annotated[Float32, "Time spent walking, once done; 0 in a repeat"]

    def __str__(self) -> str:
        return (
            f"the picker of zone {self.zone} {'is back' if self.done else 'set out'} with batch {self.batch}"
        )


class Start(NamedTuple):
    """Send a zone's picker out with the next batch."""

    zone: Annotated[UInt16, "From 1"]
    batch: Annotated[UInt32, "An accepted batch, one after the zone's last"]

    def __str__(self) -> str:
        return f"send the picker of zone {self.zone} out with batch {self.batch}"


SIGNALS = Signals(
    reports=[*REPORTS, Channel("stations", "trip", Trip)],
    commands=[
        *COMMANDS,
        Channel("stations", "start", Start, subject=("zone", "batch"), inferred=True, awaited=True),
    ],
)
