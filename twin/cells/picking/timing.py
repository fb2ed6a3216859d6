"""Timing notices about people, whose single picks vary too much to show a drift."""

from collections.abc import Iterator, Sequence

from twin.cells.picking.state import Picker
from twin.core.control import Timing

PICKING, WALKING = (0.0,), (1.0,)
"""The features of a notice say which of the two it times."""

_PICKS_PER_NOTICE = 5


def time_pick(picker: Picker, number: int, predicted_seconds: float, seconds: float) -> Iterator[Timing]:
    """Add a pick to the picker's tally, which becomes a notice when it is full."""
    picker.timed += 1
    picker.predicted_seconds += predicted_seconds
    picker.observed_seconds += seconds
    if picker.timed == _PICKS_PER_NOTICE:
        yield Timing(f"picker-{number}", picker.predicted_seconds, picker.observed_seconds, PICKING)
        picker.timed, picker.predicted_seconds, picker.observed_seconds = 0, 0.0, 0.0


def slowdown(timings: Sequence[Timing], work: tuple[float, ...]) -> float | None:
    """Observed over predicted time for one kind of work; None if it was never timed."""
    timed = [timing for timing in timings if tuple(timing.features) == work]
    predicted = sum(timing.predicted_seconds for timing in timed)
    return sum(timing.observed_seconds for timing in timed) / predicted if predicted else None
