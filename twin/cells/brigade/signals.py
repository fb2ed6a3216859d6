"""What the pick-to-light line adds to the terminals' signals. Each batch is one tote."""

from typing import Annotated, NamedTuple

from twin.cells.picking.signals import COMMANDS, REPORTS
from twin.core.signals import Channel, Signals
from twin.core.tags import UInt16, UInt32


class Taken(NamedTuple):
    """A picker took a tote: from the loading station, from the picker upstream, or from the rack."""

    batch: Annotated[UInt32, "The tote's batch number"]
    picker: Annotated[UInt16, "From 1, the most upstream"]
    face: Annotated[UInt16, "Where; 0 is the loading station"]

    def __str__(self) -> str:
        return f"picker {self.picker} took the tote of batch {self.batch}"


SIGNALS = Signals(reports=[*REPORTS, Channel("line", "taken", Taken)], commands=COMMANDS)
