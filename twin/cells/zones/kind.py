"""Registers the zones."""

from collections.abc import Sequence

from twin.cells.kind import CellKind, later
from twin.cells.picking.alarms import ALARMS
from twin.cells.picking.faults import FAULTS
from twin.cells.picking.state import Picker
from twin.cells.picking.timing import PICKING, WALKING, slowdown
from twin.cells.setup import Setup
from twin.cells.zones import demand
from twin.cells.zones.config import ZonesConfig
from twin.cells.zones.signals import SIGNALS
from twin.cells.zones.state import Zone, ZonesState
from twin.core.control import Timing


def _start(setup: Setup[ZonesConfig]) -> ZonesState:
    zones = range(setup.config.zones)
    return ZonesState(
        stock=demand.stock(setup), pickers=[Picker() for _ in zones], zones=[Zone() for _ in zones]
    )


def _calibrate(config: ZonesConfig, timings: Sequence[Timing]) -> dict[str, float]:
    """Stops and units rise together from trip to trip, so their two times are scaled as one."""
    fitted: dict[str, float] = {}
    if picking := slowdown(timings, PICKING):
        fitted |= {
            "stop_seconds": config.stop_seconds * picking,
            "grab_seconds": config.grab_seconds * picking,
        }
    if walking := slowdown(timings, WALKING):
        fitted["speed_m_per_s"] = config.speed_m_per_s / walking
    return fitted


KIND = CellKind(
    config=ZonesConfig,
    signals=SIGNALS,
    state=ZonesState,
    start=_start,
    control=later("twin.cells.zones.control:ZonesControl"),
    model=later("twin.cells.zones.model:ZonesModel"),
    conduct=later("twin.cells.zones.conduct:ZonesConduct"),
    demand=demand.orders,
    limits=demand.limits,
    scene=later("twin.cells.zones.scene:draw"),
    faults=FAULTS,
    calibrate=_calibrate,
    headline="lines_per_hour",
    alarms=ALARMS,
)
