"""A drawing of a cell, in shapes that the dashboard renders without knowing the cell."""

from dataclasses import dataclass
from typing import Literal

Tone = Literal["structure", "idle", "active", "warning", "alarm"]
"""Greys for the first three. The last two are coloured and marked: keep them for the abnormal."""


@dataclass(frozen=True, slots=True)
class Box:
    """Centred on ``x``, ``y``. One with an ``id`` glides from frame to frame; ``hint`` is a tooltip."""

    x: float
    y: float
    width: float
    height: float
    tone: Tone = "structure"
    text: str = ""
    id: str = ""
    hint: str = ""
    round: bool = False


@dataclass(frozen=True, slots=True)
class Track:
    """A conveyor, rail or aisle."""

    points: tuple[tuple[float, float], ...]
    width: float = 2.0
    tone: Tone = "structure"


@dataclass(frozen=True, slots=True)
class Caption:
    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "middle"


Shape = Box | Track | Caption

WIDTH, HEIGHT = 1000, 400
"""Every scene is drawn on this canvas, with y downwards. Text is 13 units high."""
