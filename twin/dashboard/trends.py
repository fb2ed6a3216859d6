"""Figures over time, for the page and the report."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter

from twin.core.durations import per_hour
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell

Points = list[tuple[float, float]]

# A rate is taken over this long, or this share of the trend, so that single orders do not show.
_WINDOW_SECONDS, _WINDOW_SHARE = 600.0, 1 / 12


@dataclass(frozen=True, slots=True)
class Sample:
    time: float
    completed: int
    open: int
    decisions: dict[str, int] = field(default_factory=dict)
    late: dict[str, int] = field(default_factory=dict)
    output: dict[str, int] = field(default_factory=dict)
    lag_ms: dict[str, int] = field(default_factory=dict)
    wall: float | None = None


def start_sample(controller: Controller) -> Sample:
    desk = controller.desk.state
    return Sample(controller.now, desk.ended["completed"], len(desk.tickets))


def add_cell(sample: Sample, cell: Cell) -> None:
    kpis = cell.kpis()
    sample.decisions[cell.name] = kpis["decisions"]
    sample.late[cell.name] = kpis["late_decisions"]
    sample.output[cell.name] = cell.control.output.done


def thinned(samples: Sequence[Sample]) -> list[Sample]:
    """Every second sample. A peak in latency is kept."""
    return [
        replace(second, lag_ms={link: max(lag, first.lag_ms[link]) for link, lag in second.lag_ms.items()})
        for first, second in zip(samples[::2], samples[1::2], strict=False)
    ]


def plant_trends(samples: Sequence[Sample]) -> dict[str, Points]:
    return {
        "completed_per_hour": _per_hour([(each.time, each.completed) for each in samples]),
        "open": [(each.time, each.open) for each in samples],
    }


def cell_trends(samples: Sequence[Sample], cell: str) -> dict[str, Points]:
    samples = [each for each in samples if cell in each.output]  # it may have joined the plant later
    return {
        "output_per_hour": _per_hour([(each.time, each.output[cell]) for each in samples]),
        "decisions_per_hour": _per_hour([(each.time, each.decisions[cell]) for each in samples]),
    }


def link_trend(samples: Sequence[Sample], link: str) -> Points:
    return [(each.time, each.lag_ms[link]) for each in samples if link in each.lag_ms]


def _per_hour(counts: Points) -> Points:
    span = counts[-1][0] - counts[0][0] if counts else 0.0
    window = max(_WINDOW_SECONDS, span * _WINDOW_SHARE)
    rates = []
    for time, count in counts:
        then, earlier = counts[max(0, bisect_right(counts, time - window, key=itemgetter(0)) - 1)]
        if time - then > span * _WINDOW_SHARE / 2:
            rates.append((time, per_hour(count - earlier, time - then)))
    return rates
