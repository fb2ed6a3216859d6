"""Registers the miniload."""

from twin.cells.kind import NO_STOCK, OUT_OF_STOCK, CellKind, FaultKind, later
from twin.cells.miniload import calibration, demand, state
from twin.cells.miniload.alarms import ALARMS
from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.signals import SIGNALS

_FAULTS = {
    "crane-fault": FaultKind("One crane's drive trips, until it is reset", per_hour=0.1, seconds=240),
    "slot-empty": FaultKind(
        "The next tray to fetch was moved by hand, and is not booked until found", per_hour=0.2, seconds=600
    ),
    "slot-occupied": FaultKind("Someone has put another tray in the next slot to store in", per_hour=0.2),
    "short-pick": FaultKind("A picker takes only half of the next line", per_hour=1),
    "picker-absent": FaultKind("One picker is away", per_hour=0.2, seconds=300),
    OUT_OF_STOCK: NO_STOCK,
}

KIND = CellKind(
    config=MiniloadConfig,
    signals=SIGNALS,
    state=state.MiniloadState,
    start=state.start,
    control=later("twin.cells.miniload.control:MiniloadControl"),
    model=later("twin.cells.miniload.model:MiniloadModel"),
    conduct=later("twin.cells.miniload.conduct:MiniloadConduct"),
    demand=demand.orders,
    limits=demand.limits,
    scene=later("twin.cells.miniload.scene:draw"),
    faults=_FAULTS,
    calibrate=calibration.calibrate,
    headline="lines_per_hour",
    alarms=ALARMS,
    shadowing=later("twin.cells.miniload.shadowing:MiniloadShadowing"),
)
