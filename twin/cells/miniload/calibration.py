"""Fits the crane's speeds, accelerations and handling time to the moves that it was seen to make."""

from collections.abc import Callable, Sequence
from math import exp, log
from statistics import median

from twin.cells.miniload.config import MiniloadConfig
from twin.core.control import Timing
from twin.planning.slotting.rack import Axis

_MOVES_USED = 1000
_PULL = 1e-4  # towards the plant file's proportions; only decides what the moves leave open


def calibrate(config: MiniloadConfig, timings: Sequence[Timing]) -> dict[str, float]:
    """Each drive gets a pace, which stretches all its times, and a top speed beyond that.

    A drive that never reached its top speed shows only its pace, and the speed is scaled by that.
    """
    fitted = {}
    if handlings := [timing.observed_seconds for timing in timings if not timing.features]:
        fitted["handling_seconds"] = median(handlings)
    moves = [timing for timing in timings if timing.features and timing.observed_seconds > 0][-_MOVES_USED:]
    if not moves:
        return fitted
    rack = config.rack()
    pace = log(median(move.observed_seconds / move.predicted_seconds for move in moves))

    def axes(point: Sequence[float]) -> tuple[Axis, Axis]:
        return _scaled(rack.travel, *point[:2]), _scaled(rack.lift, *point[2:])

    def misfit(point: Sequence[float]) -> float:
        along, up = axes(point)
        error = sum(
            abs(max(along.seconds(move.features[0]), up.seconds(move.features[1])) - move.observed_seconds)
            for move in moves
        )
        return error / len(moves) + _PULL * sum(abs(a - b) for a, b in zip(point, start, strict=True))

    start = [pace, 0.0, pace, 0.0]
    for prefix, axis in zip(("", "lift_"), axes(_minimise(misfit, start)), strict=True):
        fitted[f"{prefix}speed_m_per_s"] = axis.speed_m_per_s
        if axis.acceleration_m_per_s2 is not None:
            fitted[f"{prefix}acceleration_m_per_s2"] = axis.acceleration_m_per_s2
    return fitted


def _scaled(axis: Axis, log_pace: float, log_speed: float) -> Axis:
    acceleration = axis.acceleration_m_per_s2
    return Axis(
        axis.speed_m_per_s * exp(log_speed - log_pace), acceleration and acceleration / exp(2 * log_pace)
    )


def _minimise(cost: Callable[[Sequence[float]], float], start: Sequence[float]) -> Sequence[float]:
    """A compass search. Absolute errors shrug off the odd interrupted move, but are not smooth."""
    one_drive = [(1, 0), (0, 1), (1, 1), (1, 2), (1, 4)]  # the diagonals trade acceleration for top speed
    directions = [(*pair, 0, 0) for pair in one_drive] + [(0, 0, *pair) for pair in one_drive]
    best, least, step = start, cost(start), 0.05
    while step > 1e-4:
        before = least
        for direction in directions:
            for signed in (step, -step):
                point = [value + signed * part for value, part in zip(best, direction, strict=True)]
                if (value := cost(point)) < least - 1e-9:
                    best, least = point, value
        if least == before:
            step /= 2
    return best
