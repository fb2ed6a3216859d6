"""What a policy of your own implements, and what it is shown. docs/policies.md says which key takes which.

Import these from here: where they are defined may change between releases.
"""

from twin.cells.aisles.policies import Batching as CartBatching
from twin.cells.brigade.policies import BrigadeView, ToteBatching
from twin.cells.conveyor.policies import ConveyorRouting, ConveyorTote, ConveyorView, ConveyorWay
from twin.cells.deadline import OwnDeadline
from twin.cells.miniload.policies import (
    Cycle,
    Homecoming,
    OwnBatchSize,
    PickingPolicy,
    Retrieval,
    StoragePolicy,
)
from twin.cells.picking.policies import Batches, PickingView, WaitingOrder
from twin.cells.picking.policies import Batching as ZoneBatching
from twin.cells.sorter.policies import LanePolicy, ReadsUpstream, ReservesLanes, SorterOrder, SorterView
from twin.cells.workstation.policies import PickPolicy, Trip
from twin.cells.zones.policies import Pacing
from twin.planning.batching.problem import Problem
from twin.planning.picking_trips import Buffer, Pick, Station
from twin.planning.slotting.rack import Rack, Slot

__all__ = [
    "Batches",
    "BrigadeView",
    "Buffer",
    "CartBatching",
    "ConveyorRouting",
    "ConveyorTote",
    "ConveyorView",
    "ConveyorWay",
    "Cycle",
    "Homecoming",
    "LanePolicy",
    "OwnBatchSize",
    "OwnDeadline",
    "Pacing",
    "Pick",
    "PickPolicy",
    "PickingPolicy",
    "PickingView",
    "Problem",
    "Rack",
    "ReadsUpstream",
    "ReservesLanes",
    "Retrieval",
    "Slot",
    "SorterOrder",
    "SorterView",
    "Station",
    "StoragePolicy",
    "ToteBatching",
    "Trip",
    "WaitingOrder",
    "ZoneBatching",
]
