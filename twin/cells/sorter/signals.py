"""The sorter's reports and commands."""

import enum
from typing import Annotated, NamedTuple

from twin.core.signals import Channel, Signals
from twin.core.tags import Bool, Text, UInt16, UInt32
from twin.core.words import counted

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


_OUTCOMES: dict[int, str] = {
    Outcome.LATE: ": the answer came too late",
    Outcome.LANE_FULL: ": its lane was full",
    Outcome.DIVERTER_FAILED: ": the diverter failed",
    Outcome.GUARDED: ": an earlier tote had missed the same lane",
    Outcome.NO_SUCH_LANE: ": the PLC has no such lane",
}


def way_to(lane: int) -> str:
    return {RECIRCULATE: "round the loop again", REJECT: "to the reject lane"}.get(lane, f"to lane {lane}")


def tote_named(barcode: str) -> str:
    return f"tote {barcode}" if barcode else "an unread tote"


class Staged(NamedTuple):
    """A picked tote joined the queue for the induction."""

    barcode: Annotated[Text, "Empty if unread"]

    def __str__(self) -> str:
        return f"{tote_named(self.barcode)} joined the queue for the induction"


class Merged(NamedTuple):
    """A new or recirculating tote passed scanner 1, at the merge."""

    barcode: Annotated[Text, "Empty if unread"]
    queued: Annotated[Bool, "Released totes still wait at the induction"]

    def __str__(self) -> str:
        return f"{tote_named(self.barcode)} passed scanner 1"


class Scan(NamedTuple):
    """A tote passed scanner 2 and needs a destination."""

    tote: Annotated[UInt32, "Tracking number, new for each pass; never 0"]
    barcode: Annotated[Text, "Empty if unread"]
    status: Annotated[UInt16, "0 good, 8 no label read, 9 several labels read"]

    def __str__(self) -> str:
        return f"{tote_named(self.barcode)} passed scanner 2"


class Diverted(NamedTuple):
    """Where a scanned tote really went."""

    tote: Annotated[UInt32, "Tracking number from the scan"]
    lane: Annotated[UInt16, "0 recirculated, 1 and up a packing lane, 999 the reject lane"]
    outcome: Annotated[UInt16, "0 as asked, 1 late, 2 lane full, 3 diverter failed, 4 guard, 5 no such lane"]

    def __str__(self) -> str:
        return f"the tote went {way_to(self.lane)}{_OUTCOMES.get(self.outcome, '')}"


class Pick(NamedTuple):
    """Have an order's totes picked and queued. They are labelled order/1, order/2 and so on."""

    wave: Annotated[UInt32, "The wave that they wait in; 0 sends them to the induction at once"]
    order: Annotated[Text, "The order's label"]
    totes: Annotated[UInt32, "How many totes the whole order has"]
    barcode: Annotated[Text, "If not empty, pick only the one tote with this label"]

    def __str__(self) -> str:
        if self.barcode:
            return f"pick tote {self.barcode} again"
        return f"pick {counted(self.totes, 'tote')} for order {self.order}"


class Wave(NamedTuple):
    """All picks of a wave have been sent: stage it, or release it to the induction."""

    wave: Annotated[UInt32, "Counts from 1"]
    release: Annotated[Bool, "False only stages it, past the upstream scanner"]

    def __str__(self) -> str:
        return f"{'release' if self.release else 'stage'} wave {self.wave}"


class Divert(NamedTuple):
    """The destination of a scanned tote."""

    tote: Annotated[UInt32, "Tracking number from the scan"]
    lane: Annotated[UInt16, "0 recirculate, 1 and up a packing lane, 999 the reject lane"]
    guard: Annotated[UInt32, "If not 0, recirculate if this tote or a later one has missed the same lane"]

    def __str__(self) -> str:
        return f"send the scanned tote {way_to(self.lane)}"


class Close(NamedTuple):
    """Give an order up: the packer clears whatever its lane holds of it."""

    order: Annotated[Text, "The order's label; if empty, every order, and the waves that wait are set aside"]

    def __str__(self) -> str:
        if not self.order:
            return "give up every order, and clear the lanes"
        return f"give up order {self.order}, and clear its lane"


def tote_label(order_label: str, number: int) -> str:
    return f"{order_label}/{number}"


SIGNALS = Signals(
    reports=[
        Channel("upstream", "scan", Staged),
        Channel("scanner1", "scan", Merged),
        Channel("scanner2", "scan", Scan, tracking=("tote",), numbers_totes=True),
        Channel("diverter", "confirm", Diverted, tracking=("tote",)),
    ],
    commands=[
        Channel("picking", "pick", Pick, ring=32, subject=("wave", "order", "barcode")),
        Channel(
            "induction", "wave", Wave, ring=2, subject=("wave", "release"), inferred=True, repeatable=True
        ),
        Channel(
            "diverter",
            "divert",
            Divert,
            subject=("tote",),
            advisory=("guard",),
            inferred=True,
            tracking=("tote", "guard"),
            awaited=True,
        ),
        Channel("packing", "close", Close, ring=2, subject=("order",), repeatable=True),
    ],
    label_bytes=ORDER_LABEL_BYTES,
)
