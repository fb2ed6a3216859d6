"""The keys of a zones cell. The defaults are the paper's case, in metres and seconds."""

from typing import Annotated

from pydantic import Field

from twin.cells.picking.config import PickingConfig, Seconds
from twin.cells.plugins import policy_name
from twin.cells.zones.policies import BATCHING, PACING
from twin.core.settings import FilePath, Settings

Metres = Annotated[float, Field(ge=0.001, le=100_000)]
Cost = Annotated[float, Field(ge=0, le=1e9)]


class Demand(Settings):
    """Made-up orders, for runs without an order file. Every SKU is as likely as any other."""

    orders: int = Field(40, ge=0)
    """How many orders to make: one day's, for the planner."""
    lines_per_order: float = Field(48, ge=1, le=1000)
    """Mean lines of an order. The number varies at random (a Poisson distribution)."""
    units_per_line: float = Field(3.3, ge=1, le=10_000)
    """Mean units of a line."""
    skus: int = Field(1800, ge=1, le=100_000)
    """How many SKUs to stock, if there is no stock table."""


class StorageKind(Settings):
    """A kind of storage that the planner may choose."""

    depth_m: Metres
    """Depth of a bin."""
    height_m: Metres
    """Height of a bin."""
    width_m: Metres | None = None
    """Width of one place at the rack's front (a facing), if fixed, as for a pallet. Else one unit's."""
    layers: int = Field(1, ge=1, le=100)
    """Bins one above the other."""
    grab_seconds: Seconds | None = None
    """Time to take one unit, if it differs from the cell's."""
    replenishment_cost: Cost = 10.0
    """Cost of one trip to refill an item."""
    cost_per_m_per_day: Cost = 0.0
    """Cost of racks and floor."""
    available_m: Metres | None = None
    """Metres of aisle available for this kind of storage, if limited."""


class DesignSettings(Settings):
    """For `twin plan zones` only. Costs are in any one currency."""

    items: FilePath | None = None
    """A table of each SKU's size."""
    unit_m: tuple[Metres, Metres, Metres] = (0.15, 0.15, 0.15)
    """Width, depth and height of a SKU that the item table lacks."""
    shift_seconds: float = Field(24_000, ge=60, le=86_400)
    """Net picking time in a day."""
    picker_cost_per_day: float = Field(150, gt=0, le=1e9)
    """Cost of one person who picks or consolidates."""
    lane_cost_per_day: Cost = 0.0
    """Cost of the consolidation lanes for one more order in each batch."""
    lane_width_m: Metres = 1.83
    """Width of a consolidation lane."""
    max_zones: int = Field(20, ge=1, le=100)
    """The most zones that the building allows."""
    max_batch_orders: int = Field(12, ge=1, le=200)
    """The most orders that can be consolidated at once."""
    storage: dict[str, StorageKind] = Field(
        default_factory=lambda: {
            "pallet": StorageKind(depth_m=1.2, height_m=1.5, width_m=1.2, cost_per_m_per_day=0.5),
            "flow-rack": StorageKind(depth_m=2.4, height_m=0.4, layers=4, cost_per_m_per_day=0.5),
            "shelf": StorageKind(depth_m=0.6, height_m=0.35, layers=5, cost_per_m_per_day=0.2),
        },
        min_length=1,
    )
    """The kinds of storage, by name. The three defaults are examples, and giving any replaces them all."""


class ZonesConfig(PickingConfig):
    """Pickers, one to a zone, pick a batch of orders at the same time. One person then sorts it by order."""

    zones: int = Field(3, ge=1, le=100)
    """Zones, each of one aisle and one picker."""
    batch_orders: int = Field(3, ge=1, le=200)
    """Orders in one batch."""
    batching: Annotated[str, policy_name(BATCHING, "batches")] = "fcfs"
    """Which orders share a batch."""
    pacing: Annotated[str, policy_name(PACING, "may_start")] = "synchronised"
    """When a zone starts its next batch."""
    buffer_batches: int = Field(4, ge=1, le=100)
    """Batches that can wait for consolidation, or for slower zones, besides the one being sorted."""
    aisle_m: float = Field(195.7, ge=1, le=100_000)
    """Length of all the zones' aisles together. With a stock table, its positions count instead."""
    speed_m_per_s: float = Field(0.254, ge=0.01, le=100)
    """Speed of a picker with a cart."""
    stop_seconds: float = Field(17.4, ge=0.01, le=86_400)
    """Time to stop for a line."""
    grab_seconds: Seconds = 2.298
    """Time to take one unit."""
    unload_seconds: Seconds = 120.0
    """Time to unload the cart at the end of a trip."""
    sort_seconds: Seconds = 2.0
    """Time to put one line in its order's lane, during consolidation."""
    demand: Demand = Demand()
    design: DesignSettings = Field(default_factory=DesignSettings)

    @property
    def most_orders(self) -> int:
        return self.batch_orders

    @property
    def batches_remembered(self) -> int:
        return self.buffer_batches + 8
