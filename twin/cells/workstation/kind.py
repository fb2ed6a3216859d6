"""Registers the workstation."""

from collections.abc import Sequence
from statistics import linear_regression, median

from twin.cells.kind import NO_STOCK, OUT_OF_STOCK, CellKind, FaultKind, later
from twin.cells.workstation import demand
from twin.cells.workstation.alarms import ALARMS
from twin.cells.workstation.config import WorkstationConfig
from twin.cells.workstation.signals import SIGNALS
from twin.cells.workstation.state import WorkstationState
from twin.core.control import Timing

_FAULTS = {
    "no-read": FaultKind("The scanner cannot read the next pallet's label", per_hour=2),
    "misread": FaultKind("The scanner reads the next label as one that no pallet has", per_hour=0.5),
    "double-read": FaultKind("The scanner reports the next pallet twice", per_hour=2),
    "dropped-pick": FaultKind("The robot drops the next item on its way", per_hour=3),
    "short-pick": FaultKind("The next pallet picked turns out to be empty", per_hour=0.2),
    "pallet-removed": FaultKind("Someone takes a pallet off the infeed", per_hour=0.2),
    "jam": FaultKind("The buffers stop until someone clears them", per_hour=0.2, seconds=90),
    OUT_OF_STOCK: NO_STOCK,
}


def _calibrate(config: WorkstationConfig, timings: Sequence[Timing]) -> dict[str, float]:
    """A pick's time is a straight line in the places travelled."""
    fitted = {}
    if rotations := [timing.observed_seconds for timing in timings if timing.device == "carousel"]:
        fitted["rotate_seconds"] = median(rotations)
    picks = [timing for timing in timings if timing.device == "robot"]
    places, seconds = [pick.features[0] for pick in picks], [pick.observed_seconds for pick in picks]
    if len(set(places)) > 1:
        slope, intercept = linear_regression(places, seconds)
        if slope >= 0 and intercept > 0:
            return {**fitted, "travel_seconds": slope, "handling_seconds": intercept}
    if picks:
        scale = median(pick.observed_seconds / pick.predicted_seconds for pick in picks)
        fitted |= {key: getattr(config, key) * scale for key in ("travel_seconds", "handling_seconds")}
    return fitted


KIND = CellKind(
    config=WorkstationConfig,
    signals=SIGNALS,
    state=WorkstationState,
    start=lambda setup: WorkstationState(),
    control=later("twin.cells.workstation.control:WorkstationControl"),
    model=later("twin.cells.workstation.model:WorkstationModel"),
    conduct=later("twin.cells.workstation.conduct:WorkstationConduct"),
    demand=demand.orders,
    limits=demand.limits,
    scene=later("twin.cells.workstation.scene:draw"),
    faults=_FAULTS,
    calibrate=_calibrate,
    headline="orders_per_hour",
    alarms=ALARMS,
)
