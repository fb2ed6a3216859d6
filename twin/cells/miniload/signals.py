"""The miniload's reports and commands.

Every command may be sent twice. A job or pick with the number of the last one is not carried out again:
the device repeats its last report. So a controller that is unsure what arrived can simply ask again.
"""

import enum
from collections.abc import Iterable
from typing import Annotated, NamedTuple

from twin.core.signals import Channel, Signals
from twin.core.tags import Bool, Text, UInt16, UInt32
from twin.planning.slotting.rack import Rack, Slot

WINDOW_LEVELS = 8


class Position(enum.IntEnum):
    """Where a tray can be while it is out of the rack."""

    CRANE = 0
    LEFT = 1
    RIGHT = 2
    INFEED = 3


PICK_POSITIONS = (Position.LEFT, Position.RIGHT)


class Step(enum.IntEnum):
    """How far a job has come. A single command leaves out the steps that it does not have."""

    TAKEN = 0
    LIFTED = 1
    AT_STORAGE = 2
    STORED = 3
    AT_RETRIEVAL = 4
    RETRIEVED = 5
    AT_STATION = 6
    DONE = 7


class Fault(enum.IntEnum):
    """Each of these ends the job where the crane stands."""

    NONE = 0
    SLOT_EMPTY = 1
    SLOT_OCCUPIED = 2
    REFUSED = 3


class Job(NamedTuple):
    """Store one tray, retrieve another, or both in one trip. With neither, set the crane's load down."""

    aisle: Annotated[UInt16, "Counts from 1"]
    number: Annotated[UInt32, "One more than the crane's last job"]
    store_tray: Annotated[UInt32, "0 if there is nothing to store"]
    source: Annotated[UInt16, "Where that tray is: 0 on the crane, 1 left, 2 right, 3 the infeed"]
    store_face: Annotated[UInt16, "Face of the slot to store it in"]
    store_column: Annotated[UInt16, "Column of that slot"]
    store_level: Annotated[UInt16, "Level of that slot; the lower one for a tall tray"]
    fetch_tray: Annotated[UInt32, "0 if there is nothing to retrieve"]
    fetch_face: Annotated[UInt16, "Face of the slot to retrieve it from"]
    fetch_column: Annotated[UInt16, "Column of that slot"]
    fetch_level: Annotated[UInt16, "Level of that slot"]
    destination: Annotated[UInt16, "Where to set a tray down: 1 left, 2 right"]

    @property
    def store_slot(self) -> Slot:
        return Slot(self.store_face, self.store_column, self.store_level)

    @property
    def fetch_slot(self) -> Slot:
        return Slot(self.fetch_face, self.fetch_column, self.fetch_level)

    def __str__(self) -> str:
        moves = []
        if self.store_tray:
            moves.append(f"store tray {self.store_tray} in slot {self.store_slot}")
        if self.fetch_tray:
            moves.append(f"fetch tray {self.fetch_tray} from slot {self.fetch_slot}")
        return f"crane {self.aisle}: {', then '.join(moves) or 'set the load down'}"


class JobTaken(Job):
    """The crane's echo of a job that it has begun."""

    __slots__ = ()
    __annotations__ = Job.__annotations__

    def __str__(self) -> str:
        return f"crane {self.aisle} began job {self.number}"


class CraneStatus(NamedTuple):
    """All that there is to know of a crane and its station, sent at each change."""

    aisle: Annotated[UInt16, "Counts from 1"]
    job: Annotated[UInt32, "Number of its latest job; 0 before the first"]
    step: Annotated[
        UInt16, "0 taken, 1 lifted, 2 at storage, 3 stored, 4 at retrieval, 5 retrieved, 6 at station, 7 done"
    ]
    fault: Annotated[UInt16, "What ended the job early: 0 nothing, 1 slot empty, 2 slot occupied, 3 refused"]
    drive_fault: Annotated[Bool, "The crane goes on with its job once this has cleared"]
    face: Annotated[UInt16, "Face of the slot that it is at; 0 at the station"]
    column: Annotated[UInt16, "Column of that slot; 0 at the station"]
    level: Annotated[UInt16, "Level of that slot; 0 at the station"]
    in_slot: Annotated[UInt32, "The tray in that slot, once stored or after a slot fault; 0 if none is read"]
    load: Annotated[UInt32, "The tray on the crane; 0 if none"]
    left: Annotated[UInt32, "The tray at the left pick position; 0 if none"]
    right: Annotated[UInt32, "The tray at the right pick position; 0 if none"]
    infeed: Annotated[UInt32, "The tray of incoming goods that waits to be stored; 0 if none"]
    tall: Annotated[UInt16, "Which of those four trays fill two slots: bit 0 the load, bit 3 the infeed"]

    @property
    def slot(self) -> Slot:
        return Slot(self.face, self.column, self.level)

    @property
    def job_over(self) -> bool:
        return self.step == Step.DONE or self.fault != Fault.NONE

    @property
    def trays(self) -> tuple[int, ...]:
        """By :class:`Position`."""
        return self.load, self.left, self.right, self.infeed

    def __str__(self) -> str:
        did: dict[int, str] = {
            Step.TAKEN: "has taken its job",
            Step.LIFTED: "has left the station",
            Step.AT_STORAGE: f"has come to slot {self.slot}, to store",
            Step.STORED: f"has stored its tray in slot {self.slot}",
            Step.AT_RETRIEVAL: f"has come to slot {self.slot}, to fetch",
            Step.RETRIEVED: f"has taken tray {self.load} from slot {self.slot}",
            Step.AT_STATION: "is back at the station",
            Step.DONE: f"has finished job {self.job}",
        }
        failed: dict[int, str] = {
            Fault.SLOT_EMPTY: f"did not find its tray in slot {self.slot}",
            Fault.SLOT_OCCUPIED: f"found slot {self.slot} occupied",
            Fault.REFUSED: f"refused job {self.job}",
        }
        news = failed.get(self.fault) or did.get(self.step, f"is at step {self.step}")
        return f"crane {self.aisle} {'has a drive fault' if self.drive_fault else news}"


class Contents(NamedTuple):
    """Eight slots of the PLC's own slot table, from the bottom up. A tall tray shows in its lower slot."""

    aisle: Annotated[UInt16, "Counts from 1"]
    face: Annotated[UInt16, "1 or 2"]
    column: Annotated[UInt16, "Counts from the station"]
    level: Annotated[UInt16, "The lowest of the eight: 1, 9, 17 and so on"]
    tall: Annotated[UInt16, "Which of the trays fill two slots: bit 0 the lowest"]
    tray0: Annotated[UInt32, "The tray at that level; 0 if none"]
    tray1: Annotated[UInt32, "The tray 1 level higher"]
    tray2: Annotated[UInt32, "The tray 2 levels higher"]
    tray3: Annotated[UInt32, "The tray 3 levels higher"]
    tray4: Annotated[UInt32, "The tray 4 levels higher"]
    tray5: Annotated[UInt32, "The tray 5 levels higher"]
    tray6: Annotated[UInt32, "The tray 6 levels higher"]
    tray7: Annotated[UInt32, "The tray 7 levels higher"]

    @property
    def bottom(self) -> Slot:
        return Slot(self.face, self.column, self.level)

    @property
    def trays(self) -> tuple[int, ...]:
        return self[-WINDOW_LEVELS:]

    def __str__(self) -> str:
        return f"the PLC listed the slots of aisle {self.aisle} from {self.bottom} up"


class Checksum(NamedTuple):
    """Sums up the PLC's slot table, before the crane's first status."""

    aisle: Annotated[UInt16, "Counts from 1"]
    value: Annotated[UInt32, "The sum of tray * (face * 2^24 + column * 2^12 + level), modulo 2^32"]

    def __str__(self) -> str:
        return f"the PLC sent the checksum of the slot table of aisle {self.aisle}"


class Survey(NamedTuple):
    """Report the contents of the whole slot table."""

    aisle: Annotated[UInt16, "Counts from 1"]

    def __str__(self) -> str:
        return f"list the contents of aisle {self.aisle}"


def checksum(standing: Iterable[tuple[int, Slot]]) -> int:
    return sum(tray * (slot.face << 24 | slot.column << 12 | slot.level) for tray, slot in standing) % 2**32


def tall_bits(heights: Iterable[int]) -> int:
    return sum(1 << place for place, height in enumerate(heights) if height > 1)


def height_in(tall: int, place: int) -> int:
    return 1 + (tall >> place & 1)


def windows(rack: Rack) -> list[Slot]:
    """The bottom slot of each :class:`Contents` report."""
    return [
        Slot(face, column, level)
        for column in range(1, rack.columns + 1)
        for face in range(1, rack.faces + 1)
        for level in range(1, rack.levels + 1, WINDOW_LEVELS)
    ]


class Received(NamedTuple):
    """A tray of incoming goods reached the infeed. Sent once for each SKU on it."""

    aisle: Annotated[UInt16, "Counts from 1"]
    tray: Annotated[UInt32, "Its number; never 0"]
    sku: Annotated[Text, "Empty for an empty tray"]

    def __str__(self) -> str:
        return f"tray {self.tray} reached the infeed of aisle {self.aisle} with {self.sku or 'nothing'} on it"


class Pick(NamedTuple):
    """Show the picker one order line."""

    aisle: Annotated[UInt16, "Counts from 1"]
    number: Annotated[UInt32, "One more than the terminal's last pick"]
    position: Annotated[UInt16, "1 left, 2 right"]
    order: Annotated[Text, "The order's label"]
    line: Annotated[UInt32, "Counts from 1 within the order"]
    sku: Annotated[Text, "What to take"]
    quantity: Annotated[UInt32, "How many"]

    def __str__(self) -> str:
        return f"station {self.aisle}: pick {self.quantity} of {self.sku} for order {self.order}"


class Picked(NamedTuple):
    """The picker confirmed a line. All but the last field echo the pick."""

    aisle: Annotated[UInt16, "Counts from 1"]
    number: Annotated[UInt32, "The pick's number"]
    position: Annotated[UInt16, "1 left, 2 right"]
    order: Annotated[Text, "The order's label"]
    line: Annotated[UInt32, "Counts from 1 within the order"]
    sku: Annotated[Text, "What was asked for"]
    quantity: Annotated[UInt32, "How many were asked for"]
    taken: Annotated[UInt32, "How many the picker took"]

    def __str__(self) -> str:
        return f"station {self.aisle} picked {self.taken} of {self.sku} for order {self.order}"


class Open(NamedTuple):
    """Set out a carton for an order."""

    order: Annotated[Text, "The order's label"]
    lines: Annotated[UInt32, "How many lines it has"]
    batch: Annotated[UInt32, "Counts from 1"]
    place: Annotated[UInt32, "Counts from 1 within the batch"]

    def __str__(self) -> str:
        return f"set out a carton for order {self.order}"


class Opened(Open):
    """The echo of an order whose carton stands ready."""

    __slots__ = ()
    __annotations__ = Open.__annotations__

    def __str__(self) -> str:
        return f"the carton of order {self.order} stands ready"


class Close(NamedTuple):
    """Send an order's carton on, or set it aside."""

    order: Annotated[Text, "The order's label; if empty, every carton, and picks that wait are dropped"]
    complete: Annotated[Bool, "False sets it aside"]

    def __str__(self) -> str:
        if not self.order:
            return "set aside every carton"
        return f"{'send on' if self.complete else 'set aside'} the carton of order {self.order}"


class Closed(NamedTuple):
    """An order's carton has left."""

    order: Annotated[Text, "The order's label"]
    complete: Annotated[Bool, "False if it was set aside"]
    oldest_batch: Annotated[UInt32, "The lowest batch with an open order, this one included; 0 if unknown"]

    def __str__(self) -> str:
        return f"the carton of order {self.order} was {'sent on' if self.complete else 'set aside'}"


SIGNALS = Signals(
    reports=[
        Channel("crane", "taken", JobTaken, ring=4),
        Channel("crane", "status", CraneStatus, ring=16),
        Channel("rack", "contents", Contents),
        Channel("rack", "checksum", Checksum, ring=4),
        Channel("infeed", "received", Received, ring=4),
        Channel("terminal", "picked", Picked, ring=16),
        Channel("packing", "opened", Opened, ring=32),
        Channel("packing", "closed", Closed, ring=16),
    ],
    commands=[
        Channel(
            "crane", "job", Job, ring=4, subject=("aisle",), advisory=("number",), inferred=True, awaited=True
        ),
        Channel("rack", "survey", Survey, ring=2, subject=("aisle",)),
        Channel(
            "terminal",
            "pick",
            Pick,
            ring=16,
            subject=("aisle",),
            advisory=("number",),
            inferred=True,
            awaited=True,
        ),
        Channel("packing", "open", Open, ring=32, inferred=True),
        Channel("packing", "close", Close, ring=16, subject=("order",), inferred=True),
    ],
)
