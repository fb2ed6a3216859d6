"""Registers the brigade."""

from collections.abc import Sequence

from twin.cells.brigade import demand
from twin.cells.brigade.config import BrigadeConfig
from twin.cells.brigade.signals import SIGNALS
from twin.cells.brigade.state import BrigadeState
from twin.cells.kind import CellKind, later
from twin.cells.picking.alarms import ALARMS
from twin.cells.picking.faults import FAULTS
from twin.cells.picking.state import Picker
from twin.cells.picking.timing import PICKING, slowdown
from twin.cells.setup import Setup
from twin.core.control import Timing


def _start(setup: Setup[BrigadeConfig]) -> BrigadeState:
    return BrigadeState(stock=demand.stock(setup), pickers=[Picker() for _ in range(setup.config.pickers)])


def _calibrate(config: BrigadeConfig, timings: Sequence[Timing]) -> dict[str, float]:
    """The lights cannot tell walking from waiting, so only the pick time is fitted."""
    picking = slowdown(timings, PICKING)
    return {"pick_seconds": config.pick_seconds * picking} if picking else {}


KIND = CellKind(
    config=BrigadeConfig,
    signals=SIGNALS,
    state=BrigadeState,
    start=_start,
    control=later("twin.cells.brigade.control:BrigadeControl"),
    model=later("twin.cells.brigade.model:BrigadeModel"),
    conduct=later("twin.cells.picking.conduct:PickingConduct"),
    demand=demand.orders,
    limits=demand.limits,
    scene=later("twin.cells.brigade.scene:draw"),
    faults=FAULTS,
    calibrate=_calibrate,
    headline="lines_per_hour",
    alarms=ALARMS,
)
