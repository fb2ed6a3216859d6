"""OBS, NPZ, PLV, PAT and PCT: how many orders to batch, how many zones to staff, and how long a day takes."""

import math
from dataclasses import dataclass

_COVERS_97_5_PERCENT = 1.96  # standard deviations


@dataclass(frozen=True, slots=True)
class Workload:
    """What the pickers face. ``walked_m`` (L) is the aisle that they cover between them, one way."""

    orders_per_day: float
    lines_per_order: float
    walked_m: float
    speed_m_per_s: float
    line_seconds: float
    unload_seconds: float


def ideal_batch(walked_m: float, lines_per_order: float, lane_width_m: float) -> float:
    """OBS: the batch size (R) at which pickers and sorters together walk least (equation 4.16)."""
    return math.sqrt(4 * walked_m / (lines_per_order * lane_width_m))


def sorting_m_per_order(batch: int, lines_per_order: float, lane_width_m: float) -> float:
    """How far the sorter carries one order's lines to its lane (equation 4.13)."""
    return lines_per_order * batch * lane_width_m / 2


def best_batch(walked_m: float, lines_per_order: float, lane_width_m: float) -> int:
    """OBS in whole orders: the better neighbour of the ideal, which is not always the nearer."""
    below = max(1, math.floor(ideal_batch(walked_m, lines_per_order, lane_width_m)))
    return min(
        (below, below + 1),
        key=lambda batch: 2 * walked_m / batch + sorting_m_per_order(batch, lines_per_order, lane_width_m),
    )


def imbalance(zones: int, lines_per_cycle: float) -> float:
    """PLV: the allowance (beta) on the mean load that covers one zone in 97.5% of cycles (equation 4.20)."""
    return _COVERS_97_5_PERCENT * math.sqrt((zones - 1) / lines_per_cycle)


def skew(share_with_80_percent: float) -> float:
    """PAT: the exponent (omega) of a demand curve on which this share of the aisle gets 80% of the picks."""
    return math.log(0.8) / math.log(min(share_with_80_percent, 0.8))


def walked_share(picks: float, skew: float) -> float:
    """PAT: the share of the aisle that holds the expected deepest of so many picks (equations 4.24, 4.25).

    This inverts a mean, so it runs low when there are few picks; ``mean_walked_share`` does not.
    """
    return math.pow(picks / (picks + 1), 1 / skew)


def mean_walked_share(picks: float, skew: float) -> float:
    """The mean depth of the deepest of so many picks on the same curve, as a share of the aisle."""
    return picks * skew / (picks * skew + 1)


def mean_cycle_seconds(load: Workload, zones: int, batch: int) -> float:
    """One picker's mean time to walk, pick and unload: a cycle if no zone ever waited for another."""
    walking = 2 * load.walked_m / zones / load.speed_m_per_s
    picking = batch * load.lines_per_order / zones * load.line_seconds
    return walking + picking + load.unload_seconds


def cycle_seconds(load: Workload, zones: int, batch: int) -> float:
    """PCT: the cycle time with the allowance for imbalance (equation 4.29)."""
    return mean_cycle_seconds(load, zones, batch) * (1 + imbalance(zones, batch * load.lines_per_order))


def day_seconds(load: Workload, zones: int, batch: int) -> float:
    """The time to clear a day's orders at the cycle time of PCT."""
    return load.orders_per_day / batch * cycle_seconds(load, zones, batch)


def fewest_zones(load: Workload, batch: int, shift_seconds: float, most: int) -> int:
    """NPZ: the fewest zones, of one picker each, that clear the day within a shift; ``most`` if none does."""
    return next((zones for zones in range(1, most) if day_seconds(load, zones, batch) <= shift_seconds), most)
