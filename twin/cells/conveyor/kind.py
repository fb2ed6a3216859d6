"""Registers the conveyor."""

from collections.abc import Sequence
from statistics import median

from twin.cells.conveyor.alarms import ALARMS
from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.signals import SIGNALS
from twin.cells.conveyor.state import ConveyorState
from twin.cells.kind import CellKind, FaultKind, later
from twin.core.control import Timing

_FAULTS = {
    "no-read": FaultKind("A scanner cannot read the next label", per_hour=1),
    "failed-divert": FaultKind("The next tote that should turn runs straight on", per_hour=0.5),
    "jam": FaultKind("A belt with totes on it stands until someone clears it", per_hour=0.3, seconds=90),
    "motor-trip": FaultKind("Any one belt stands until its motor is reset", per_hour=0.1, seconds=300),
    "full-exit": FaultKind("One exit takes no totes", per_hour=0.3, seconds=180),
    "tote-removed": FaultKind("Someone takes a tote off at the end of a belt", per_hour=0.2),
    "tote-added": FaultKind("Someone puts on a tote that no order has, at the start of a belt", per_hour=0.3),
    "stuck-eye": FaultKind("With `--io`: an eye stays covered after a tote has left", per_hour=0, seconds=3),
    "flickering-eye": FaultKind("With `--io`: an eye shows pulses of 15 ms", per_hour=0, seconds=3),
    "slow-diverter": FaultKind("With `--io`: a diverter takes 1.5 times as long", per_hour=0, seconds=20),
}


def _calibrate(config: ConveyorConfig, timings: Sequence[Timing]) -> dict[str, float]:
    """The cell's speed, from the belts that have none of its own."""
    usual = {number for number, belt in enumerate(config.belts, 1) if belt.speed_m_per_s is None}
    ratios = [each.observed_seconds / each.predicted_seconds for each in timings if each.features[0] in usual]
    return {"speed_m_per_s": config.speed_m_per_s / median(ratios)} if ratios else {}


KIND: CellKind[ConveyorConfig, ConveyorState] = CellKind(
    config=ConveyorConfig,
    signals=SIGNALS,
    state=ConveyorState,
    start=lambda setup: ConveyorState(),
    control=later("twin.cells.conveyor.control:ConveyorControl"),
    model=later("twin.cells.conveyor.model:ConveyorModel"),
    conduct=later("twin.cells.conveyor.conduct:ConveyorConduct"),
    demand=later("twin.cells.conveyor.demand:orders"),
    limits=later("twin.cells.conveyor.demand:limits"),
    scene=later("twin.cells.conveyor.scene:draw"),
    faults=_FAULTS,
    calibrate=_calibrate,
    headline="totes_per_hour",
    alarms=ALARMS,
    shadowing=later("twin.cells.conveyor.shadowing:ConveyorShadowing"),
    inspect=later("twin.cells.conveyor.findings:inspect"),
)
