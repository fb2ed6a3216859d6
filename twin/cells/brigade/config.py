"""The keys of a brigade cell. The defaults are the paper's standard case, with a pick of 10 s."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.cells.brigade.policies import BATCHING
from twin.cells.picking.config import MOST_STOPS, PickingConfig, Seconds
from twin.cells.plugins import policy_name
from twin.core.settings import Settings

_MOST_ORDERS = 100


class Demand(Settings):
    """Made-up orders, for runs without an order file. Every face is as likely as any other."""

    orders: int = Field(500, ge=0)
    """How many orders to make."""
    lines_per_order: int = Field(20, ge=1, le=3000)
    """Mean lines of an order. Any number from half of this to one and a half times is equally likely."""


class BrigadeConfig(PickingConfig):
    """Pickers pass totes down a line of pick faces. After handing one on, each walks back for another."""

    faces: int = Field(100, ge=1, le=5000)
    """Pick faces along the line."""
    pickers: int = Field(5, ge=1, le=32)
    """The number of pickers. They never pass each other."""
    pick_seconds: float = Field(10.0, ge=0.01, le=86_400)
    """Mean time to pick one line, whatever its quantity."""
    pick_spread: Literal["none", "triangular", "uniform", "exponential"] = "triangular"
    """How pick times vary. Triangular and uniform range from half the mean to one and a half times."""
    paces: tuple[Annotated[float, Field(ge=0.01, le=100)], ...] = ()
    """Each picker's pick time as a multiple of `pick_seconds`, first picker first. Start with the slowest."""
    forward_seconds: Seconds = 1.0
    """Time to walk past one face with a tote."""
    back_seconds: Seconds = 0.5
    """Time to walk back past one face."""
    capacity: int | None = Field(None, ge=1, le=MOST_STOPS)
    """Lines that a tote takes, from any number of orders. Without it, each order has its own tote."""
    batching: Annotated[str, policy_name(BATCHING, "batches")] = "fcfs"
    """Which orders share a tote, and the sequence of the totes."""
    window_totes: int = Field(5, ge=1, le=7)
    """With `indexed`: how many totes are planned at once."""
    hand_off: Literal["handshake", "threshold", "distance"] = "handshake"
    """`handshake` passes totes by hand. The others leave a tote on the rack if that saves a wait."""
    threshold_seconds: Seconds = 0.0
    """With `threshold`: leave the tote if a pick would make the next picker wait longer than this."""
    distance_faces: int = Field(20, ge=0)
    """With `distance`: leave the tote if the next picker is walking back and no further off than this."""
    intermediate_hand_off: bool = True
    """A tote may change hands between two picks at one face."""
    pick_first: bool = True
    """A picker who reaches a face with work picks one line there before handing the tote over."""
    demand: Demand = Demand()

    @model_validator(mode="after")
    def _one_pace_each(self) -> Self:
        if self.paces and len(self.paces) != self.pickers:
            raise ValueError(f"paces lists {len(self.paces)} pickers, and the line has {self.pickers}")
        return self

    def mean_pick_seconds(self, picker: int) -> float:
        return self.pick_seconds * (self.paces[picker - 1] if self.paces else 1.0)

    @property
    def most_orders(self) -> int:
        return min(self.capacity or 1, _MOST_ORDERS)

    @property
    def most_lines(self) -> int:
        return self.capacity or MOST_STOPS

    @property
    def batches_remembered(self) -> int:
        return 2 * self.pickers + 8  # each picker can hold one tote and have another left on the rack
