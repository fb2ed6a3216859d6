"""The overtaking curve of Andriansyah, Etman, Adan and Rooda (2011): how far out of sequence pallets come."""

import math
from collections.abc import Mapping
from typing import NamedTuple

_SHAPES = [step / 200 for step in range(-200, 1001)]


class Fit(NamedTuple):
    """``error`` is the largest gap between the measured and the fitted cumulative distribution."""

    share: float
    shape: float
    error: float


def overtaking_curve(share: float, shape: float, pipeline: int) -> list[float]:
    """The chance that a pallet overtakes 0, 1, ... ``pipeline - 1`` others. The paper's p, c and N."""
    peak = 1 if shape > 0 else pipeline - 1  # keeps the exponent from overflowing
    weights = [(pipeline - x) * x * math.exp(-shape * (x - peak)) for x in range(1, pipeline)]
    total = sum(weights)
    return [1 - share, *(share * weight / total for weight in weights)]


def fit_overtaking(overtaken: Mapping[int, int], pipeline: int) -> Fit:
    """``overtaken`` counts the pallets that overtook so many others. Least squares, as in the paper."""
    total = sum(overtaken.values())
    measured = [overtaken.get(x, 0) / total for x in range(pipeline)]
    share = 1 - measured[0]

    def gaps(shape: float) -> list[float]:
        return [a - b for a, b in zip(overtaking_curve(share, shape, pipeline), measured, strict=True)]

    shape = min(_SHAPES, key=lambda shape: sum(gap**2 for gap in gaps(shape)))
    best = gaps(shape)
    return Fit(share, shape, max(abs(sum(best[: x + 1])) for x in range(pipeline)))
