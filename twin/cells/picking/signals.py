"""The reports and commands of pickers' terminals."""

from typing import Annotated, NamedTuple

from twin.core.signals import Channel
from twin.core.tags import Bool, Float32, Text, UInt16, UInt32
from twin.core.words import counted


class Call(NamedTuple):
    """The terminals have room for a batch. A repeat asks for the whole batch again."""

    batch: Annotated[UInt32, "The number to give it; counts from 1"]

    def __str__(self) -> str:
        return f"the terminals have room for batch {self.batch}"


class Assigned(NamedTuple):
    """The terminals noted an order of the batch that they called for."""

    batch: Annotated[UInt32, "Batch number"]
    slot: Annotated[UInt16, "The order's place in the batch, from 1"]
    order: Annotated[Text, "The order's label"]
    attempt: Annotated[UInt16, "As in the command"]

    def __str__(self) -> str:
        return f"order {self.order} is in batch {self.batch}"


class Accepted(NamedTuple):
    """A batch arrived whole, and will be picked."""

    batch: Annotated[UInt32, "Batch number"]
    orders: Annotated[UInt16, "How many orders it has"]
    stops: Annotated[UInt16, "How many stops it has"]
    following: Annotated[UInt16, "As in the command"]

    def __str__(self) -> str:
        return f"the terminals have all of batch {self.batch}"


class Picked(NamedTuple):
    """A picker confirmed a stop, in full or short."""

    batch: Annotated[UInt32, "Batch number"]
    slot: Annotated[UInt16, "The order's place in the batch"]
    line: Annotated[UInt16, "The line of the order"]
    picker: Annotated[UInt16, "Who picked it, from 1"]
    missing: Annotated[UInt32, "Units that were not there"]
    seconds: Annotated[Float32, "Time at the stop, without standstills of the cell; 0 in a repeat"]

    def __str__(self) -> str:
        short = f", {self.missing} short" if self.missing else ""
        return f"picker {self.picker} picked line {self.line}{short}"


class Finished(NamedTuple):
    """A batch has been picked, and its orders have left the cell."""

    batch: Annotated[UInt32, "Batch number"]
    shorts: Annotated[UInt16, "How many of its stops were picked short"]

    def __str__(self) -> str:
        return f"batch {self.batch} has been picked"


class Attendance(NamedTuple):
    """A picker signed off or on."""

    picker: Annotated[UInt16, "From 1"]
    present: Annotated[Bool, "False while away"]

    def __str__(self) -> str:
        return f"picker {self.picker} has signed {'on' if self.present else 'off'}"


class Assign(NamedTuple):
    """Put an order in the batch that was called for."""

    batch: Annotated[UInt32, "Number from the call"]
    slot: Annotated[UInt16, "The order's place in the batch, from 1: its lane or compartment"]
    order: Annotated[Text, "The order's label"]
    attempt: Annotated[UInt16, "1, or more if this makes up for a short pick"]

    def __str__(self) -> str:
        return f"put order {self.order} in batch {self.batch}"


class Stop(NamedTuple):
    """One line to pick. The terminals put the stops in walking order."""

    batch: Annotated[UInt32, "Number from the call"]
    slot: Annotated[UInt16, "The order's place in the batch"]
    line: Annotated[UInt16, "The line of the order, from 1"]
    zone: Annotated[UInt16, "From 1; a brigade has one zone"]
    position: Annotated[UInt32, "Zones: centimetres from the head of the aisle. Brigade: the pick face"]
    sku: Annotated[Text, "What to pick"]
    quantity: Annotated[UInt32, "How many units"]

    def __str__(self) -> str:
        return f"pick {self.quantity} of {self.sku} in zone {self.zone} for batch {self.batch}"


class Release(NamedTuple):
    """The batch is complete."""

    batch: Annotated[UInt32, "Number from the call"]
    orders: Annotated[UInt16, "How many orders were sent"]
    stops: Annotated[UInt16, "How many stops were sent"]
    following: Annotated[UInt16, "How many more batches were planned with it; for observers only"]

    def __str__(self) -> str:
        return f"release batch {self.batch}, with {counted(self.orders, 'order')}"


REPORTS = [
    Channel("terminals", "call", Call, ring=2),
    Channel("terminals", "assigned", Assigned),
    Channel("terminals", "accepted", Accepted, ring=2),
    Channel("terminals", "picked", Picked, ring=16),
    Channel("terminals", "finished", Finished, ring=4),
    Channel("terminals", "attendance", Attendance, ring=4),
]
COMMANDS = [
    Channel("terminals", "assign", Assign, subject=("batch", "slot"), inferred=True),
    Channel("terminals", "stop", Stop, ring=16, subject=("batch", "slot", "line")),
    Channel(
        "terminals",
        "release",
        Release,
        ring=2,
        subject=("batch",),
        advisory=("following",),
        inferred=True,
        awaited=True,
    ),
]
