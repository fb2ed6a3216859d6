"""What the workstation's controller believes."""

import enum
from collections import deque
from dataclasses import dataclass, field

from twin.cells.workstation.signals import Found, Job, Survey
from twin.core.control import ControlState
from twin.core.goods import Goods, Tally
from twin.core.orders import Order


class Stage(enum.IntEnum):
    """How far the pallet of an unpicked line has come."""

    UPSTREAM = 0
    READY = 1
    CALLED = 2
    PRESENT = 3


@dataclass(slots=True)
class OrderPallet:
    """An order at the workstation. One without an ``id`` is a stranger: someone else opened it."""

    id: str | None
    label: str
    skus: list[str]
    left: int
    priority: int = 0
    lines: dict[int, Stage] = field(default_factory=dict)  # the unpicked ones, by number from 1
    number: int = 0  # 0 until it is opened
    failures: dict[int, int] = field(default_factory=dict)
    trouble: str = ""  # why it is being given up
    cleared: bool = False
    unpicked: dict[int, Stage] = field(default_factory=dict)  # its lines, as they were when it was given up

    def tally(self, fed_by_line: bool) -> Tally:
        lacking = {**self.unpicked, **self.lines}
        pallet = f"order pallet {self.number}" + ", set aside" * bool(self.trouble)
        elsewhere = "its pallet left unpicked" if self.trouble else "on its pallet, not yet picked"
        here_from = Stage.READY if fed_by_line else Stage.CALLED

        def by_line(order: Order) -> list[Goods]:
            return [
                Goods(0, elsewhere * (lacking[number] >= here_from))
                if number in lacking
                else Goods(line.quantity, pallet)
                for number, line in enumerate(order.lines, 1)
            ]

        return by_line


@dataclass(slots=True)
class Pallet:
    """``order`` is 0 if its label is unread, or is not one that we wait for."""

    order: int
    line: int
    spent: bool = False
    released: bool = False  # spent without a pick: it comes round again only once it has left


@dataclass(slots=True)
class Doubt:
    """The buffers may not be as we think. Nothing is commanded until a whole survey has come."""

    ask: bool = False
    survey: Survey | None = None
    found: list[Found] = field(default_factory=list)


@dataclass(slots=True)
class Counts:
    orders: int = 0
    lines_picked: int = 0
    places_travelled: int = 0
    insertions: int = 0
    rotations: int = 0
    released: int = 0
    dropped: int = 0
    recalled: int = 0
    carousel_peak: int = 0


@dataclass(kw_only=True, slots=True)
class WorkstationState(ControlState):
    backlog: deque[OrderPallet] = field(default_factory=deque)
    orders: deque[OrderPallet] = field(default_factory=deque)  # the opened ones, from the head
    last_order: int = 0
    ready: deque[tuple[str, int]] = field(default_factory=deque)  # labels and lines, in calling sequence
    to_clear: list[int] = field(default_factory=list)

    products: list[Pallet] = field(default_factory=list)
    carousel: list[Pallet] = field(default_factory=list)
    robot: int = 1
    last_scan: int = 0
    last_job: int = 0
    job: Job | None = None
    trip: list[tuple[int, int, int]] = field(default_factory=list)  # the picks still to come

    progress_at: float = 0.0  # uptime
    check_at: float | None = None
    doubt: Doubt | None = None
    watching: bool = False
    in_step: bool = True  # whether the backlog begins where the incumbent's does

    counts: Counts = field(default_factory=Counts)
    overtaken: dict[int, int] = field(default_factory=dict)  # how many pallets overtook so many others
    first_job_at: float | None = None
    last_order_at: float = 0.0
