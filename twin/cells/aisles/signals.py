"""The reports and commands of the cart terminals.

A trip is sent as one ``Load`` for each order, one ``Stop`` for each line in walking order, and ``Go``.
"""

import enum
from typing import Annotated, NamedTuple

from twin.core.signals import Channel, Signals
from twin.core.tags import Bool, Text, UInt16, UInt32
from twin.core.words import counted

Picker = Annotated[UInt16, "Number of the picker, from 1"]
TripNumber = Annotated[UInt32, "Number of the trip, from 1"]


class Presence(enum.IntEnum):
    AWAY = 0
    READY = 1
    ON_TRIP = 2


class Status(NamedTuple):
    """A picker has unloaded, signed on or signed off; or the terminal was asked."""

    picker: Picker
    presence: Annotated[UInt16, "0 signed off, 1 ready at the station, 2 on the trip"]
    trip: Annotated[UInt32, "The latest trip that the terminal was told to start; 0 if none"]
    confirmed: Annotated[UInt16, "How many stops of that trip it has confirmed"]

    def __str__(self) -> str:
        doing: dict[int, str] = {Presence.AWAY: "has signed off", Presence.READY: "is ready at the station"}
        return f"picker {self.picker} {doing.get(self.presence, f'is on trip {self.trip}')}"


class Picked(NamedTuple):
    """A picker has confirmed a stop."""

    picker: Picker
    trip: TripNumber
    stop: Annotated[UInt16, "Number of the stop"]
    quantity: Annotated[UInt32, "Pieces taken; fewer than asked is a short pick"]
    milliseconds: Annotated[UInt32, "Time from reaching the stop to confirming it"]

    def __str__(self) -> str:
        return f"picker {self.picker} took {counted(self.quantity, 'piece')} at stop {self.stop}"


class Load(NamedTuple):
    """Put an order on a picker's next trip."""

    picker: Picker
    trip: TripNumber
    slot: Annotated[UInt16, "The order's place on the cart, from 1"]
    order: Annotated[Text, "The order's label"]
    job: Annotated[UInt32, "Tells apart orders that have had the same label; kept on a second trip"]
    pieces: Annotated[UInt32, "How many pieces the order still lacks"]
    stopgap: Annotated[Bool, "Chosen by the quick rule, because the plan was not ready"]

    def __str__(self) -> str:
        return f"put order {self.order} on the cart of picker {self.picker}"


class Stop(NamedTuple):
    """The next stop of a trip. One with slot 0 names an aisle to walk without picking."""

    picker: Picker
    trip: TripNumber
    stop: Annotated[UInt16, "Number of the stop, from 1"]
    aisle: Annotated[UInt16, "From 1"]
    up: Annotated[Bool, "Walk the aisle from the front to the back"]
    position: Annotated[UInt16, "From 1, counted from the front"]
    slot: Annotated[UInt16, "Which order the pieces are for"]
    line: Annotated[UInt16, "Which line of that order, from 1"]
    sku: Annotated[Text, "What to pick"]
    quantity: Annotated[UInt32, "How many pieces"]

    def __str__(self) -> str:
        if not self.slot:
            return f"picker {self.picker}: walk through aisle {self.aisle}"
        place = f"aisle {self.aisle}, position {self.position}"
        return f"picker {self.picker}: pick {self.quantity} of {self.sku} at {place}"


class Go(NamedTuple):
    """Start a trip. Sent again, it only makes the terminal repeat its confirmations and status."""

    picker: Picker
    trip: TripNumber
    orders: Annotated[UInt16, "How many loads were sent; a terminal that lacks any refuses the trip"]
    stops: Annotated[UInt16, "How many stops were sent; likewise"]

    def __str__(self) -> str:
        return f"send picker {self.picker} on trip {self.trip}, with {counted(self.orders, 'order')}"


class Close(NamedTuple):
    """Give an order up: the station sets aside whatever has been picked for it."""

    order: Annotated[Text, "The order's label"]

    def __str__(self) -> str:
        return f"give up order {self.order}, and set its goods aside"


SIGNALS = Signals(
    reports=[
        Channel("terminal", "status", Status),
        Channel("terminal", "picked", Picked, ring=16),
    ],
    commands=[
        Channel("terminal", "load", Load, subject=("picker", "slot"), advisory=("trip", "job", "stopgap")),
        Channel("terminal", "stop", Stop, ring=16, subject=("picker", "stop")),
        Channel("terminal", "go", Go, ring=4, subject=("picker",), awaited=True),
        Channel("station", "close", Close, ring=2, subject=("order",), repeatable=True),
    ],
)
