"""Registers the aisles."""

from collections.abc import Sequence
from functools import partial
from statistics import fmean, median

from twin.cells.aisles import demand, policies
from twin.cells.aisles.alarms import ALARMS
from twin.cells.aisles.config import AislesConfig
from twin.cells.aisles.signals import SIGNALS
from twin.cells.aisles.state import AislesState
from twin.cells.kind import NO_STOCK, OUT_OF_STOCK, CellKind, FaultKind, later
from twin.cells.setup import Setup
from twin.core.control import Timing
from twin.planning.batching.problem import refuse_unfit

_FAULTS = {
    "short-pick": FaultKind("The next pick finds too few pieces", per_hour=5),
    "double-confirm": FaultKind("A terminal confirms the next pick twice", per_hour=2),
    "picker-absent": FaultKind("A picker breaks off any trip and signs off", per_hour=1, seconds=900),
    "blocked-aisle": FaultKind(
        "Something stands in an aisle, and nobody can pass", per_hour=0.3, seconds=120
    ),
    OUT_OF_STOCK: NO_STOCK,
}


def _start(setup: Setup[AislesConfig]) -> AislesState:
    config = setup.config
    orders = (demand.located(order, config.layout) for order in setup.orders or ())
    refuse_unfit(orders, config.layout, config.cart, f"orders for cells.{setup.name}")
    return AislesState(seed=setup.seed)


def _calibrate(config: AislesConfig, timings: Sequence[Timing]) -> dict[str, float]:
    """Some walks include a wait behind another picker, so walking is fitted by the median."""
    fitted = {"pick_seconds": fmean(timing.observed_seconds for timing in timings)}
    if paces := [timing.features[1] / timing.features[0] for timing in timings if timing.features]:
        fitted["walk_seconds"] = median(paces)
    return fitted


KIND = CellKind(
    config=AislesConfig,
    signals=SIGNALS,
    state=AislesState,
    start=_start,
    control=later("twin.cells.aisles.control:AislesControl"),
    model=later("twin.cells.aisles.model:AislesModel"),
    conduct=later("twin.cells.aisles.conduct:AislesConduct"),
    demand=demand.windows,
    limits=demand.limits,
    scene=later("twin.cells.aisles.scene:draw"),
    faults=_FAULTS,
    calibrate=_calibrate,
    headline="orders_per_hour",
    alarms=ALARMS,
    warm=lambda config: partial(policies.warm, config.batching),
)
