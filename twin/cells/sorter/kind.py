"""Registers the sorter."""

from collections.abc import Sequence

from twin.cells.kind import NO_STOCK, OUT_OF_STOCK, CellKind, FaultKind, later
from twin.cells.setup import Setup
from twin.cells.sorter import demand
from twin.cells.sorter.alarms import ALARMS
from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.signals import SIGNALS
from twin.cells.sorter.state import Lane, SorterState
from twin.core.control import Timing

_FAULTS = {
    "no-read": FaultKind("A scanner cannot read the next label", per_hour=10),
    "misread": FaultKind("A scanner reads the next label as one that no tote has", per_hour=1),
    "double-read": FaultKind("A scanner reports the next tote twice", per_hour=2),
    "failed-divert": FaultKind("The next divert misses its lane", per_hour=2),
    "stuck-diverter": FaultKind("One lane's diverter does not move", per_hour=0.1, seconds=300),
    "full-lane": FaultKind("One lane is full while its packer is away", per_hour=0.5, seconds=180),
    "jam": FaultKind("The loop stops until someone clears it", per_hour=0.2, seconds=90),
    "tote-added": FaultKind("Someone puts on a tote that no order has", per_hour=0.3),
    "tote-removed": FaultKind("Someone takes a tote off", per_hour=0.2),
    OUT_OF_STOCK: NO_STOCK,
}


def _start(setup: Setup[SorterConfig]) -> SorterState:
    return SorterState(lanes=[Lane() for _ in range(setup.config.lanes)])


def _calibrate(config: SorterConfig, timings: Sequence[Timing]) -> dict[str, float]:
    """The belt of section 3 has one speed, which scales all its times."""
    from statistics import median

    scale = median(timing.observed_seconds / timing.predicted_seconds for timing in timings)
    keys = ("section3_seconds", "first_lane_seconds", "lane_pitch_seconds")
    return {f"loop.{key}": getattr(config.loop, key) * scale for key in keys}


KIND = CellKind(
    config=SorterConfig,
    signals=SIGNALS,
    state=SorterState,
    start=_start,
    control=later("twin.cells.sorter.control:SorterControl"),
    model=later("twin.cells.sorter.model:SorterModel"),
    conduct=later("twin.cells.sorter.conduct:SorterConduct"),
    demand=demand.waves,
    limits=demand.limits,
    scene=later("twin.cells.sorter.scene:draw"),
    faults=_FAULTS,
    calibrate=_calibrate,
    headline="throughput_ratio",
    alarms=ALARMS,
    shadowing=later("twin.cells.sorter.shadowing:SorterShadowing"),
)
