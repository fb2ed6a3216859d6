"""The keys of a workstation cell. The defaults are the paper's, where it gives one."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.cells.plugins import policy_name
from twin.cells.setup import CellConfig
from twin.cells.workstation.policies import POLICIES
from twin.core.settings import KeyFault, Settings

Seconds = Annotated[float, Field(gt=0, le=86_400)]


class Demand(Settings):
    """Made-up orders, and how far pallets arrive out of sequence. The latter holds for order files too."""

    orders: int = Field(2000, ge=0)
    """How many orders to make, for runs without an order file."""
    lines_per_order: int = Field(1, ge=1, le=1000)
    """Lines in each made-up order: the paper's k."""
    overtaking: float = Field(0.5, ge=0, lt=1)
    """The share of pallets that overtake others: the paper's p."""
    shape: float = Field(0.5, ge=-10, le=10)
    """The paper's c. The larger it is, the fewer pallets are overtaken at a time."""
    pipeline: int = Field(10, ge=2, le=500)
    """Pallets on their way at once: the paper's N."""


class WorkstationConfig(CellConfig):
    """A robot beside a buffer of order pallets, a buffer of product pallets and a carousel."""

    policy: Annotated[str, policy_name(POLICIES, "plan")] = "dp"
    """Which pallet the robot picks next."""
    supply: Literal["generator", "flow"] = "generator"
    """Where pallets come from: the paper's model of a store, or the cell whose flow leads here."""
    buffer_places: int = Field(10, ge=1, le=50)
    """Places in each row beside the robot: the order buffer, the product buffer and the carousel's front."""
    reach_places: int = Field(10, ge=1)
    """How many places from the head of each buffer the robot can reach: the paper's L."""
    carousel_places: int = Field(100, ge=0, le=500)
    """All places in the carousel. At most this many pallets are called before their order is in reach."""
    max_order_lines: int | None = Field(None, ge=1)
    """If set, an order with more lines does not fit on an order pallet, and is held."""
    travel_seconds: float = Field(0.25, ge=0, le=86_400)
    """Time for the robot to travel one place."""
    handling_seconds: Seconds = 4.0
    """Time to pick and to drop, together."""
    rotate_seconds: Seconds = 2.0
    """Time to turn the carousel by one pallet."""
    insert_seconds: float = Field(0.0, ge=0, le=86_400)
    """Time to move a pallet from the product buffer into the carousel. The paper gives none."""
    rework_seconds: Seconds = 60.0
    """Time for a pallet that left unpicked, such as an unread one, to be back at the infeed."""
    missing_seconds: Seconds = 300.0
    """If nothing happens for this long, the pallets that the robot waits for are called again."""
    repicks: int = Field(3, ge=0)
    """How often a line's pick or call is repeated before its order is held."""
    demand: Demand = Demand()

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.reach_places > self.buffer_places:
            raise KeyFault(("reach_places",), f"must be at most buffer_places, which is {self.buffer_places}")
        longest_pick = self.pick_seconds(2 * self.reach_places)
        longest = max(longest_pick, self.rotate_seconds, self.insert_seconds, self.rework_seconds)
        if self.missing_seconds <= longest:
            raise KeyFault(("missing_seconds",), f"must exceed {longest:g}, the longest job or rework")
        return self

    @property
    def fed_by_line(self) -> bool:
        return self.supply == "flow"

    def pick_seconds(self, places: int) -> float:
        return self.handling_seconds + self.travel_seconds * places
