"""The sorter's reports and commands."""

import enum
from typing import Annotated, NamedTuple

from twin.core.signals import Channel, Signals
from twin.core.tags import Bool, Text, UInt16, UInt32

RECIRCULATE = 0
REJECT = 999
ORDER_LABEL_BYTES = 24  # leaves room in a barcode for the tote's number


class Read(enum.IntEnum):
    """The read status codes of OPC UA AutoID."""

    GOOD = 0
    NONE = 8
    SEVERAL = 9


class Outcome(enum.IntEnum):
    AS_ASKED = 0
    LATE = 1
    LANE_FULL = 2
    DIVERTER_FAILED = 3
    GUARDED = 4
    NO_SUCH_LANE = 5


class Staged(NamedTuple):
    """A picked tote joined the queue for the induction."""

    barcode: Annotated[Text, "Empty if unread"]


class Merged(NamedTuple):
    """A new or recirculating tote passed scanner 1, at the merge."""

    barcode: Annotated[Text, "Empty if unread"]
    queued: Annotated[Bool, "Released totes still wait at the induction"]


class Scan(NamedTuple):
    """A tote passed scanner 2 and needs a destination."""

    tote: Annotated[UInt32, "Tracking number, new for each pass; never 0"]
    barcode: Annotated[Text, "Empty if unread"]
    status: Annotated[UInt16, "0 good, 8 no label read, 9 several labels read"]


class Diverted(NamedTuple):
    """Where a scanned tote really went."""

    tote: Annotated[UInt32, "Tracking number from the scan"]
    lane: Annotated[UInt16, "0 recirculated, 1 and up a packing lane, 999 the reject lane"]
    outcome: Annotated[UInt16, "0 as asked, 1 late, 2 lane full, 3 diverter failed, 4 guard, 5 no such lane"]


class Pick(NamedTuple):
    """Have an order's totes picked and queued. They are labelled order/1, order/2 and so on."""

    wave: Annotated[UInt32, "The wave that they wait in; 0 sends them to the induction at once"]
    order: Annotated[Text, "The order's label"]
    totes: Annotated[UInt32, "How many totes the whole order has"]
    barcode: Annotated[Text, "If not empty, pick only the one tote with this label"]


class Wave(NamedTuple):
    """All picks of a wave have been sent: stage it, or release it to the induction."""

    wave: Annotated[UInt32, "Counts from 1"]
    release: Annotated[Bool, "False only stages it, past the upstream scanner"]


class Divert(NamedTuple):
    """The destination of a scanned tote."""

    tote: Annotated[UInt32, "Tracking number from the scan"]
    lane: Annotated[UInt16, "0 recirculate, 1 and up a packing lane, 999 the reject lane"]
    guard: Annotated[UInt32, "If not 0, recirculate if this tote or a later one has missed the same lane"]


class Close(NamedTuple):
    """Give an order up: the packer clears whatever its lane holds of it."""

    order: Annotated[Text, "The order's label"]


def tote_label(order_label: str, number: int) -> str:
    return f"{order_label}/{number}"


SIGNALS = Signals(
    reports=[
        Channel("upstream", "scan", Staged),
        Channel("scanner1", "scan", Merged),
        Channel("scanner2", "scan", Scan),
        Channel("diverter", "confirm", Diverted),
    ],
    commands=[
        Channel("picking", "pick", Pick, ring=32, subject=("wave", "order", "barcode")),
        Channel("induction", "wave", Wave, ring=2, subject=("wave", "release"), inferred=True),
        Channel("diverter", "divert", Divert, subject=("tote",), advisory=("guard",), inferred=True),
        Channel("packing", "close", Close, ring=2, subject=("order",)),
    ],
)
