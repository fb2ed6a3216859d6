"""The workstation's reports and commands.

Robot and carousel take one job at a time, and pallets leave only as a job ends. A place that is named in a
job therefore still holds the same pallet when the job arrives, however late.
"""

import enum
from typing import Annotated, NamedTuple

from twin.core.signals import Channel, Signals
from twin.core.tags import Bool, Text, UInt16, UInt32


class Move(enum.IntEnum):
    SURVEY = 0
    PICK = 1
    INSERT = 2
    ROTATE = 3
    RELEASE = 4
    CLEAR = 5


class Outcome(enum.IntEnum):
    AS_ASKED = 0
    DROPPED = 1
    EMPTY = 2
    REFUSED = 3


_MOVES = "1 pick, 2 insert, 3 rotate, 4 release a pallet unpicked, 5 let an order go incomplete; 0 survey"


class Scan(NamedTuple):
    """A pallet entered the product buffer. Reported before the end of the job that made room for it."""

    pallet: Annotated[UInt32, "Counts the pallets; never 0"]
    order: Annotated[UInt32, "Order number on its label; 0 if unread"]
    line: Annotated[UInt32, "Line number on its label"]

    def __str__(self) -> str:
        return f"{f'the pallet for line {self.line}' if self.order else 'an unread pallet'} has come in"


class Done(NamedTuple):
    """A job has ended, and every pallet that could leave has left."""

    job: Annotated[UInt32, "The job's number"]
    move: Annotated[UInt16, "As in the job"]
    buffer: Annotated[UInt16, "As in the job"]
    place: Annotated[UInt16, "As in the job"]
    order_place: Annotated[UInt32, "As in the job"]
    outcome: Annotated[UInt16, "0 as asked, 1 item dropped, 2 pallet empty, 3 refused"]
    milliseconds: Annotated[UInt32, "How long it took"]

    def __str__(self) -> str:
        outcomes: dict[int, str] = {
            Outcome.AS_ASKED: "is done",
            Outcome.DROPPED: "failed: the item was dropped",
            Outcome.EMPTY: "failed: the pallet was empty",
            Outcome.REFUSED: "was refused",
        }
        return f"job {self.job} {outcomes.get(self.outcome, 'has ended')}"


class Survey(NamedTuple):
    """A list of all pallets follows, closed by the latest job's confirmation. Sent between jobs."""

    pallets: Annotated[UInt32, "Length of the list"]
    robot: Annotated[UInt16, "The robot's place"]
    last_order: Annotated[UInt32, "Number of the latest order opened; 0 if none"]
    last_scan: Annotated[UInt32, "Count in the latest scan"]

    def __str__(self) -> str:
        return "the PLC began to list the pallets in the buffers"


class Found(NamedTuple):
    """One pallet of a survey. Each buffer is listed from its head."""

    buffer: Annotated[UInt16, "1 product buffer, 2 carousel, 3 order buffer and the queue behind it"]
    order: Annotated[UInt32, "Order number; 0 if unread"]
    line: Annotated[UInt32, "Line number; for an order pallet, how many lines it lacks"]
    spent: Annotated[Bool, "It has been picked, released or cleared"]
    released: Annotated[Bool, "It will leave unpicked"]

    def __str__(self) -> str:
        return (
            f"the PLC listed {'an order pallet' if self.buffer == 3 else f'the pallet for line {self.line}'}"
        )


class Open(NamedTuple):
    """Queue an order pallet for the order buffer. It leaves from the head once it has all its lines."""

    order: Annotated[UInt32, "Order number, from 1; one that is already open is ignored"]
    label: Annotated[Text, "The order's id"]
    lines: Annotated[UInt32, "How many picks it needs"]

    def __str__(self) -> str:
        return f"queue an order pallet for order {self.label}"


class Call(NamedTuple):
    """Send a line's product pallet into the infeed, unless it is already on its way or here."""

    order: Annotated[UInt32, "Order number"]
    line: Annotated[UInt32, "Line number, from 1"]
    sku: Annotated[Text, "What is on the pallet"]

    def __str__(self) -> str:
        return f"call the pallet of {self.sku} for line {self.line}"


class Job(NamedTuple):
    """The next thing for the robot or the carousel to do."""

    job: Annotated[UInt32, "Counts from 1, and a repeat is ignored; 0 for a survey"]
    move: Annotated[UInt16, _MOVES]
    buffer: Annotated[UInt16, "To pick or release: 1 product buffer, 2 carousel"]
    place: Annotated[UInt16, "To pick or release: the pallet's place, from 1 at the head"]
    order_place: Annotated[UInt32, "To pick or clear: the order pallet's place"]

    def __str__(self) -> str:
        pallet = f"place {self.place} of the {'carousel' if self.buffer == 2 else 'product buffer'}"
        jobs: dict[int, str] = {
            Move.SURVEY: "list the pallets in the buffers",
            Move.PICK: f"pick from {pallet} to order pallet {self.order_place}",
            Move.INSERT: "move the first product pallet into the carousel",
            Move.ROTATE: "turn the carousel",
            Move.RELEASE: f"let the pallet at {pallet} go unpicked",
            Move.CLEAR: f"let order pallet {self.order_place} go incomplete",
        }
        return jobs.get(self.move, f"make move {self.move}")


SIGNALS = Signals(
    reports=[
        Channel("scanner", "scan", Scan),
        Channel("robot", "done", Done, ring=4),
        Channel("buffers", "survey", Survey, ring=1),
        Channel("buffers", "found", Found, ring=16),
    ],
    commands=[
        Channel("orders", "open", Open, subject=("order",)),
        Channel("infeed", "call", Call),
        Channel("robot", "job", Job, ring=4, inferred=True, awaited=True),
    ],
)
