"""The keys of an aisles cell. The defaults are those of Hong's Table 5."""

from typing import Annotated, Self, get_args

from pydantic import Field, model_validator

from twin.cells.plugins import policy_name
from twin.cells.setup import CellConfig
from twin.core.settings import KeyFault, Settings
from twin.planning.batching.layout import MAX_AISLES, Layout, Routing
from twin.planning.batching.methods import Method
from twin.planning.batching.problem import Cart, Crew, Sorting

Seconds = Annotated[float, Field(gt=0, le=3600)]


class Demand(Settings):
    """Made-up orders, for runs without an order file."""

    orders: int = Field(720, ge=0, le=100_000)
    """How many orders arrive together. Each such group is called a window."""
    windows: int = Field(1, ge=0)
    """How many windows to make."""
    window_seconds: float = Field(3600.0, ge=0)
    """Time from one window to the next; longer if the pickers are behind."""


class Planning(Settings):
    """How orders are turned into batches."""

    orders: int = Field(2160, ge=1, le=100_000)
    """The most orders that are batched together while running. More gives shorter walks and longer waits."""
    fill_seconds: float = Field(60.0, ge=0, le=86_400)
    """If the waiting orders do not fill a cart, how long to wait for more."""
    effort: float = Field(1.0, gt=0, le=1000)
    """Multiplies the number of steps that a solver may take. More takes longer, and may plan better."""
    deadline_seconds: Seconds = 20.0
    """The longest that a solver may take in a live run, in real seconds."""
    completion_weight: float = Field(1.0, ge=0, le=1000)
    """For `least-blocking`: the seconds of extra walking or waiting to accept, to end one second sooner."""
    replan_trips: int = Field(2, ge=0)
    """For `least-blocking`: revise the plan from the pickers' progress after this many trips; 0 never."""


class AislesConfig(CellConfig):
    """Pickers with carts in narrow parallel aisles."""

    aisles: int = Field(10, ge=1, le=MAX_AISLES)
    """How many aisles. The station is at the front of aisle 1."""
    positions: int = Field(20, ge=1, le=1000)
    """Pick positions along an aisle, counted from the front."""
    aisle_spacing_positions: int = Field(2, ge=1, le=1000)
    """Distance from one aisle to the next, measured in pick positions."""
    routing: Routing = "one-way"
    """With `one-way`, odd aisles run to the back and even ones to the front."""
    pickers: int = Field(16, ge=1, le=500)
    """How many pickers, each with a cart and a terminal."""
    pick_seconds: Seconds = 5.0
    """Mean time to pick one order line."""
    pick_variation: float = Field(0.0, ge=0, le=2)
    """Standard deviation of the pick time, as a share of its mean."""
    walk_seconds: Seconds = 1.0
    """Time to walk one position."""
    load_seconds: Seconds = 60.0
    """Time at the station before a trip."""
    unload_seconds: Seconds = 60.0
    """Time at the station after a trip."""
    capacity: int = Field(10, ge=1, le=10_000)
    """What a cart holds: orders with `sort-while-pick`, pieces with `pick-then-sort`."""
    sorting: Sorting = "sort-while-pick"
    """With `sort-while-pick`, each order has its own bin on the cart. Otherwise they are sorted later."""
    batching: Annotated[str, policy_name(get_args(Method), "batches")] = "savings"
    """`fcfs`, `seed`, `savings`, `rbp`, `ibm`, `shortest`, `least-blocking` or `package.module:Class`."""
    planning: Planning = Planning()
    demand: Demand = Demand()

    @model_validator(mode="after")
    def _has_a_way_back(self) -> Self:
        if self.aisles == 1 and self.routing == "one-way":
            raise KeyFault(("aisles",), 'one aisle leaves no way back; use routing = "two-way"')
        return self

    @property
    def layout(self) -> Layout:
        return Layout(self.aisles, self.positions, self.routing, self.aisle_spacing_positions)

    @property
    def cart(self) -> Cart:
        return Cart(self.capacity, self.sorting)

    @property
    def crew(self) -> Crew:
        return Crew(
            self.pickers, self.pick_seconds, self.walk_seconds, self.load_seconds, self.unload_seconds
        )
