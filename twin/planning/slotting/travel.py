"""Expected crane travel: the continuous models for random storage, and sums over slots for any other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from twin.planning.slotting.rack import STATION, Rack, Slot

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Travel:
    """The mean travel of a dual command. A single command has only the way out and back."""

    out_and_back_seconds: float
    between_seconds: float

    def cycle_seconds(self, handling_seconds: float) -> float:
        """A dual command takes up or sets down a tray four times."""
        return self.out_and_back_seconds + self.between_seconds + 4 * handling_seconds


def _scale_and_shape(rack: Rack) -> tuple[float, float]:
    """The longer of the two end-to-end times (T), and the shorter as a share of it (b)."""
    short, long = sorted((rack.length_m / rack.travel.speed_m_per_s, rack.height_m / rack.lift.speed_m_per_s))
    return long, short / long


def bozer_white(rack: Rack) -> Travel:
    """Random storage in a continuous rack, acceleration ignored (Bozer and White, 1984)."""
    scale, shape = _scale_and_shape(rack)
    return Travel(scale * (1 + shape**2 / 3), scale * (1 / 3 + shape**2 / 6 - shape**3 / 30))


def nearest_neighbor_between(rack: Rack, open_slots: int, retrievals: int) -> float:
    """Mean travel-between when each cycle takes the closest pair of open slot (m) and retrieval (n).

    Every step is taken to draw all its pairs afresh, so the figure is too low for more than one retrieval.
    """
    scale, shape = _scale_and_shape(rack)
    steps = 20_000
    reach = (np.arange(steps) + 0.5) / steps
    lifted = np.minimum(reach / shape, 1)
    farther = 1 - (2 * reach - reach**2) * (2 * lifted - lifted**2)
    return scale * float(
        np.mean([np.mean(farther ** (open_slots * left)) for left in range(1, retrievals + 1)])
    )


@lru_cache(maxsize=16)
def _axis_tables(rack: Rack) -> tuple[Floats, Floats]:
    """Each axis's time between any two of its stops. Stop 0 is the station."""
    along = [rack.point_m(Slot(1, column, 1))[0] for column in range(rack.columns + 1)]
    up = [rack.point_m(Slot(1, 1, level))[1] for level in range(rack.levels + 1)]
    return (
        np.array([[rack.travel.seconds(abs(a - b)) for a in along] for b in along]),
        np.array([[rack.lift.seconds(abs(a - b)) for a in up] for b in up]),
    )


def _columns_and_levels(slots: Sequence[Slot]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    flat = np.fromiter(chain.from_iterable(slots), np.intp, 3 * len(slots))
    return flat[1::3], flat[2::3]


def move_seconds(rack: Rack, starts: Sequence[Slot], ends: Sequence[Slot]) -> Floats:
    """The time from each start (a row) to each end (a column)."""
    along, up = _axis_tables(rack)
    (start_columns, start_levels), (end_columns, end_levels) = map(_columns_and_levels, (starts, ends))
    seconds: Floats = np.maximum(along[start_columns][:, end_columns], up[start_levels][:, end_levels])
    return seconds


def nearest_seconds(rack: Rack, starts: Sequence[Slot], ends: Sequence[Slot]) -> Floats:
    """The time from each start to the nearest end.

    Of the ends in one column only the nearest level counts, so this compares columns and not all pairs.
    """
    along, up = _axis_tables(rack)
    (start_columns, start_levels), (end_columns, end_levels) = map(_columns_and_levels, (starts, ends))
    by_column = end_columns.argsort()
    columns, firsts = np.unique(end_columns[by_column], return_index=True)
    lift = np.minimum.reduceat(up[:, end_levels[by_column]], firsts, axis=1)
    seconds: Floats = np.maximum(along[:, columns][start_columns], lift[start_levels]).min(axis=1)
    return seconds


def strict_travel(rack: Rack, demand: Mapping[Slot, float]) -> Travel:
    """Each visit goes to a slot drawn by its share of ``demand``, whatever came before."""
    slots = list(demand)
    share = np.array(list(demand.values())) / sum(demand.values())
    out = move_seconds(rack, [STATION], slots)[0] @ share
    # In blocks, so that a large rack does not need a table of every pair at once.
    between = sum(
        share[first : first + 256] @ move_seconds(rack, slots[first : first + 256], slots) @ share
        for first in range(0, len(slots), 256)
    )
    return Travel(2 * float(out), float(between))


def per_class_travel(rack: Rack, classes: Sequence[Mapping[Slot, float]]) -> Travel:
    """One class is picked after another, so the crane travels between slots of the same class."""
    parts = [(sum(demand.values()), strict_travel(rack, demand)) for demand in classes]
    total = sum(picks for picks, _ in parts)
    return Travel(
        sum(picks * travel.out_and_back_seconds for picks, travel in parts) / total,
        sum(picks * travel.between_seconds for picks, travel in parts) / total,
    )


def batch_travel(rack: Rack, demand: Mapping[Slot, float], lines: int) -> tuple[Travel, float]:
    """The travel and the number of visits of a batch in which no slot is visited twice."""
    total = sum(demand.values())
    visited = {slot: 1 - (1 - picks / total) ** lines for slot, picks in demand.items()}
    return strict_travel(rack, visited), sum(visited.values())
