"""What a cell's control offers to operators, to a WMS, and to a change of its keys.

Every part has a cautious default, so a new kind of cell works before it has any. None of the questions
changes any state.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from twin.core.goods import Goods
from twin.core.orders import Order
from twin.core.signals import Message

Kind = Literal["order", "tote", "tray"]

EVERY_ORDER = ""
"""As the label in a command to give an order up: all that the PLC holds."""


@dataclass(frozen=True, slots=True)
class Service:
    """An operator took a device out of service, or put it back. ``state.out_of_service`` shows it already."""

    device: str
    usable: bool


@dataclass(frozen=True, slots=True)
class Recall:
    """The desk takes back orders that the cell has not begun. The control sees a ``Cancel`` for each.

    If ``blocked``, they need a device that is out of service, and wait at the desk until one is put back.
    """

    orders: tuple[str, ...]
    blocked: bool = False


class Thing(NamedTuple):
    """Something that has a history."""

    kind: Kind
    id: str


class Shelf(NamedTuple):
    """Where a SKU is kept."""

    place: str
    tray: int | None = None


class Operable:
    live_keys: ClassVar[tuple[str, ...]] = ()
    """Patterns of the keys that may change with work under way. Any other needs a drained cell."""
    growing_keys: ClassVar[tuple[str, ...]] = ()
    """Numbers that may rise with work under way, but fall only in a drained cell."""

    def carry_over(self, config: Any, fresh: Callable[[], Any]) -> None:
        """Make the state fit new keys. This control is not used again: a new one takes the state.

        ``fresh`` makes the first state under these keys. Raises KeyFault for what no drain makes possible.
        Alarms that no longer apply are cleared by the usual notice.
        """

    @property
    def stranded(self) -> bool:
        """Whether all that is left to tidy up lies with devices that are out of service."""
        return False

    def objection(self, order: Order) -> str:
        """Why the cell would hold this order as soon as it got it. Empty if it would not."""
        return ""

    def waiting(self) -> Iterable[str]:
        """The orders that a ``Cancel`` would withdraw, the next first. A drain takes them back."""
        return ()

    def untouched(self, order: str) -> bool:
        """Whether none of the order's goods has moved: a ``Cancel`` with ``set_out`` would withdraw it."""
        return order in self.waiting()

    def goods(self, order: Order) -> Sequence[Goods]:
        """How far each line of an open order is. Empty if nothing has moved."""
        return ()

    def loads(self, now: float) -> dict[str, float]:
        """The share of its capacity that each part has used so far, such as ``belt a-b``. Busiest first."""
        return {}

    def devices(self) -> Sequence[str]:
        """Those that it can work round, such as ``lane-3``."""
        return ()

    def obstacle(self, order: Order) -> str:
        """The device out of service without which the order cannot be done. Empty if there is none."""
        return ""

    def held_up(self, order: str) -> str:
        """The device out of service for which an order that has been begun is waiting, if any."""
        return ""

    def concerns(self, message: Message) -> Iterable[Thing]:
        """What a report or command is about, asked before it is observed or committed."""
        return ()

    def shelves(self, sku: str, sent_here: bool) -> Iterable[Shelf]:
        """Where the cell keeps a SKU. ``sent_here`` says that an order for it would come to this cell."""
        return ()
