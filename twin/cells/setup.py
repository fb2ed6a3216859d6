"""What a cell's controller and its model both start from."""

from dataclasses import dataclass
from random import Random
from typing import Generic, TypeVar

from twin.core.orders import Order
from twin.core.settings import Settings


class CellConfig(Settings):
    """The keys that every cell has."""

    kind: str
    """Which kind of cell this is."""
    link: str
    """The link, under `[links]`, that reaches its PLC."""
    holds: tuple[str, ...] = ()
    """Patterns, such as `85*`, of the SKUs picked here. Cells without any share the remaining SKUs."""

    @property
    def deadline_seconds(self) -> float:
        """How long the equipment can wait for an answer to a report."""
        return 2.0

    @property
    def fed_by_line(self) -> bool:
        """Whether it gets each order at once, and then its lines one by one from the cell upstream."""
        return False

    @property
    def code_names(self) -> dict[str, dict[int, str]]:
        """For each field of the signals that holds the number of a place: the name of each number."""
        return {}

    @property
    def attribute_names(self) -> tuple[str, ...]:
        """The further columns of an order file that it reads, as each line's ``attributes``."""
        return ()

    @property
    def works_without_orders(self) -> bool:
        """Whether a live run has work for it when there is no order."""
        return False

    @property
    def room_for_loads(self) -> int:
        """How many loads of flows it holds at once. 0 if no flow can go through it."""
        return 0

    def check_way(self, enters: str, leaves: str) -> None:
        """Raises KeyFault unless the loads of a flow can travel between these two of its points."""


ConfigT = TypeVar("ConfigT", bound=CellConfig)


@dataclass(frozen=True, slots=True)
class Setup(Generic[ConfigT]):
    """What the controller and the model both know before a run. ``orders`` is None without an order file."""

    name: str
    config: ConfigT
    seed: int
    orders: tuple[Order, ...] | None = None
    fed: bool = False
    """Whether its made-up orders are another cell's."""

    def random(self, purpose: str) -> Random:
        """A stream of its own for each purpose, so that a change in one leaves the others alone."""
        return Random(f"{self.seed}/{self.name}/{purpose}")
